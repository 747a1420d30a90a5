"""Folds that keep each subject whole."""

import numpy as np

from neuroverdict.base.stream import Ints, Mask


def subject_folds(y: Ints, groups: Ints, n_folds: int, seed: int) -> list[Mask]:
    """For each fold, which rows it tests. Subjects are shuffled, then dealt out class by class.

    A subject who has rows of both classes belongs to a class of their own.
    """
    subjects, subject_of = np.unique(groups, return_inverse=True)
    stratum = np.sign(np.bincount(subject_of, y)) - np.sign(np.bincount(subject_of, 1 - y))
    order = np.random.default_rng(seed).permutation(len(subjects))
    order = order[np.argsort(stratum[order], kind="stable")]
    n_folds = min(n_folds, len(subjects))
    fold_of = np.empty(len(subjects), int)
    fold_of[order] = np.arange(len(subjects)) % n_folds
    return [fold_of[subject_of] == fold for fold in range(n_folds)]
