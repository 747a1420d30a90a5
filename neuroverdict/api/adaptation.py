"""`adapt`, which carries a model to another lab."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import msgspec
import numpy as np

from neuroverdict.acquisition.source import Options
from neuroverdict.base.errors import InputError, listed
from neuroverdict.base.presentation import DECISION_KEYS
from neuroverdict.models.decision.fitted_method import FittedMethod
from neuroverdict.models.model import (
    CohortModel,
    Model,
    ModelLike,
    as_model,
    make_model,
)
from neuroverdict.training.adaptation import for_any_amplitude, recalibrate, recentre, with_gain
from neuroverdict.training.cohorts.cases import Case
from neuroverdict.training.cohorts.cohort import Cohort
from neuroverdict.training.cohorts.labels import control_class
from neuroverdict.training.cohorts.listing import CohortLike
from neuroverdict.training.confounds import confound_warnings
from neuroverdict.training.evaluation.metrics import auc
from neuroverdict.training.features.checkpoints import Checkpoints, shortage
from neuroverdict.training.parallel import Progress, Workers, workers
from neuroverdict.training.prepared_cohort import CohortDataset

_FEWEST = 10
"""People of a class, for their mean score to be known to a third of its standard deviation."""


def adapt(
    model: ModelLike,
    cohort: CohortLike,
    *,
    label: str | None = None,
    task: str | None = None,
    session: str | None = None,
    options: Options = None,
    jobs: int = 1,
    dask: str | None = None,
    progress: Progress | None = None,
) -> Model:
    """Carry a model to another lab, with recordings of that lab's own people.

    With ten or more controls, the new model gives probabilities there, but never decides. With ten
    or more of each class, it is calibrated again, and decides if it passes the usual test on them.
    The parameters that are not listed here are those of `train`.

    Parameters
    ----------
    model : Model or path-like
        A model of a cohort, or its file. It is not changed.
    cohort : path-like, DataFrame or list of dict
        The local people, labelled with the model's classes. Without labels, all are controls.

    Returns
    -------
    Model
        Read its `warnings`. With both classes, `validation["local_auc"]` is their AUC.

    Examples
    --------
    >>> local = nv.adapt("model.nvm", "our-lab/cohort.csv")
    >>> local.save("our-model.nvm")
    """
    model = as_model(model)
    if not isinstance(model, CohortModel) or not model.ensemble.members[0].calibration:
        command = "train" if isinstance(model, CohortModel) else "train-decoder"
        raise InputError(
            f"`adapt` takes a model that was trained on a cohort, and {model.method} is none. Make "
            f"one from your own recordings with `neuroverdict {command}`."
        )
    ensemble, classes = model.ensemble, model.classes
    local = Cohort(cohort, label=label, task=task, session=session, options=options, labelled=False)
    control = control_class(classes) or classes[0]
    cases, notes = _of_known_classes(local.cases, classes, control)
    _check_controls(cases, control, notes)
    local = local.with_cases(cases)
    local.describe()
    controls = local.with_cases([case for case in cases if case.label == control])
    with workers(jobs, dask, progress) as pool:
        members = _with_gains(ensemble.members, controls, pool)
        found = local.extract(members, pool)
    usable = np.array([all(each.accepted for each in own) for own in found.checkpoints])
    notes += [
        f"Subject {cases[i].subject} is left out. {_shortage(members, found.checkpoints[i])}"
        for i in np.flatnonzero(~usable)
    ]
    _check_controls(list(compress(cases, usable)), control, notes)
    dataset = CohortDataset.of(found, classes).subset(usable)

    side, home = classes.index(control), model.description
    ensemble = replace(ensemble, members=members)
    outdated = ("local_auc", *DECISION_KEYS)
    validation = {name: value for name, value in home.validation.items() if name not in outdated}
    warnings, others = list(home.warnings), int(np.sum(dataset.y != side))
    seen = found.known_to(model)
    if others >= _FEWEST and not seen:
        fit = recalibrate(ensemble, dataset, side)
        ensemble, validation["local_auc"] = fit.ensemble, auc(dataset.y, fit.scores)
        validation |= fit.decisions
        warnings += confound_warnings(dataset.confounds, dataset.y, classes)
    else:
        dataset = dataset.subset(dataset.y == side)
        ensemble = recentre(ensemble, dataset, side)
        if seen:
            notes.append(
                f"The model was trained on the recordings of {listed(seen)}, so they cannot test "
                "it. Only the controls are used. Give people whom it has not seen."
            )
        elif others:
            notes.append(
                f"Only the controls are used, as calibrating again takes {_FEWEST} people labelled "
                f"'{classes[1 - side]}', and there are {others}."
            )
    description = msgspec.structs.replace(
        home,
        validation=validation,
        simulated=home.simulated or found.simulated,
        warnings=tuple(dict.fromkeys(warnings)),
    )
    ensemble = replace(ensemble, n_local=len(np.unique(dataset.groups)))
    return make_model(description, ensemble, warnings=[*local.warnings, *found.warnings, *notes])


def _of_known_classes(
    cases: Sequence[Case], classes: Sequence[str], control: str
) -> tuple[list[Case], list[str]]:
    """The cases that have one of the model's classes, and a note on any guess or omission."""
    if all(case.label is None for case in cases):
        note = f"The cohort has no labels, so everyone is taken to be '{control}'."
        return [replace(case, label=control) for case in cases], [note]
    spelled = {name.casefold(): name for name in classes}
    labels = [spelled.get((case.label or "").casefold()) for case in cases]
    pairs = list(zip(cases, labels, strict=True))
    strange = sorted({case.label or "nothing" for case, label in pairs if label is None})
    known = [replace(case, label=label) for case, label in pairs if label]
    if not strange:
        return known, []
    note = (
        f"The model's classes are {' and '.join(classes)}, so those labelled {listed(strange)} are "
        "left out. To use them, label them so, or name another column with --label."
    )
    return known, [note]


def _check_controls(cases: Sequence[Case], control: str, notes: Sequence[str]) -> None:
    if (count := sum(case.label == control for case in cases)) < _FEWEST:
        raise InputError(
            f"Adapting a model takes at least {_FEWEST} usable people labelled '{control}', and "
            f"there are {count}. {' '.join(notes[:2]) or 'Record more of them.'}"
        )


def _with_gains(
    members: Sequence[FittedMethod], controls: Cohort, pool: Workers
) -> list[FittedMethod]:
    """Read the controls once only for their amplitude."""
    lenient = list(map(for_any_amplitude, members))
    found = controls.extract(lenient, pool, stage="Amplitudes").checkpoints
    usable = [own for own in found if all(each.accepted for each in own)]
    if not usable:
        raise InputError(f"No control gave any evidence. {_shortage(lenient, found[0])}")
    return [with_gain(member, [own[i] for own in usable]) for i, member in enumerate(members)]


def _shortage(members: Sequence[FittedMethod], found: Sequence[Checkpoints]) -> str | None:
    pairs = zip(members, found, strict=True)
    return next((shortage(m.method, [own]) for m, own in pairs if not own.accepted), None)
