"""Folds of whole subjects, and the AUC that rates them."""

import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

from neuroverdict.models.estimators.folds import subject_folds
from neuroverdict.training.evaluation.metrics import auc
from tests.models.estimators.support import planted


def test_folds_keep_subjects_whole_and_classes_even():
    groups = np.repeat(np.arange(30), 3)
    y = (groups < 10).astype(int)
    folds = subject_folds(y, groups, 5, seed=3)
    assert (np.sum(folds, axis=0) == 1).all()
    assert all(not set(groups[fold]) & set(groups[~fold]) for fold in folds)
    assert [(fold.sum(), y[fold].sum()) for fold in folds] == [(18, 6)] * 5


def test_auc_equals_scikit_learns_with_ties():
    X, y = planted(51)
    assert auc(y, X[:, 0].round()) == pytest.approx(roc_auc_score(y, X[:, 0].round()))
