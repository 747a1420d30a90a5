"""`train_decoder`: a model of one person's epochs or states, without a cohort."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from neuroverdict.acquisition.kinds import LIVE, list_sources, source_kind
from neuroverdict.acquisition.source import SourceOptions
from neuroverdict.base.arguments import checked
from neuroverdict.base.errors import InputError
from neuroverdict.base.output import check_target
from neuroverdict.models.decoding.decoder import DECODER
from neuroverdict.models.decoding.trials import EVENT
from neuroverdict.models.method import Survey
from neuroverdict.models.model import Model, make_model
from neuroverdict.models.model_file import Description
from neuroverdict.models.recipe import parse_recipe
from neuroverdict.models.settings import setting_key
from neuroverdict.training.decoders.classes import (
    Classes,
    assign_classes,
    survey_recording,
)
from neuroverdict.training.decoders.fitting import fit_decoder
from neuroverdict.training.decoders.trials import class_confounds, extract_trials
from neuroverdict.training.parallel import Progress, Workers


@checked
def train_decoder(
    recordings: Any,
    classes: Classes,
    *,
    windows: bool = False,
    report: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    settings: Mapping[str, object] | None = None,
    options: SourceOptions | None = None,
    progress: Progress | None = None,
) -> Model:
    """Fit a decoder of single epochs or windows, and validate it on data that it has not seen.

    Parameters
    ----------
    recordings : path-like, mne.io.Raw, or a list of them
        Whole recordings are left out in validation if each class has several. Otherwise
        contiguous stretches are, with a margin.
    classes : dict or list
        Each class's name and its markers. The first class is the positive one, and `"rest"`
        stands for every other stimulus. A list of such dicts gives one for each recording. With
        `windows`, a marker begins a block, and a class may name a whole recording instead.
    windows : bool
        Decode states from one-second windows with `riemann`, and not epochs with `erp-linear`.
    report : path-like, optional
        An HTML file to write the validation to.
    overwrite : bool
        Whether to replace a report that exists.
    settings : dict, optional
        Settings of that method.
    options : SourceOptions or dict, optional
        How to read the recordings.
    progress : callable, optional
        Called with a stage's name, the tasks done and the tasks in all.

    Returns
    -------
    Model
        Its `validation["auc"]` is that of single left-out trials.

    Examples
    --------
    >>> decoder = nv.train_decoder(["run1.xdf", "run2.xdf"], {"target": "2", "other": ["1"]})
    >>> decoder.validation["auc"]
    """
    settings, options = dict(settings or {}), options or SourceOptions()
    if "events" in map(setting_key, settings):
        raise InputError(
            "A decoder takes its markers from --classes. Leave out the setting events."
        )
    recipe = (
        parse_recipe("riemann", settings)
        if windows
        else parse_recipe("erp-linear", settings | {"events": EVENT})
    )
    if report is not None:
        check_target(Path(report), overwrite)
    surveyed = [survey_recording(source, options) for source in _listed(recordings)]
    names = assign_classes(surveyed, classes, windows)
    if all(starts := [each.info.start_time for each in surveyed]):
        surveyed = [
            surveyed[i] for i in np.argsort([t.timestamp() for t in starts if t], kind="stable")
        ]
    infos = [recording.info for recording in surveyed]
    (method,), notes = recipe.settle(Survey(infos, {}))
    trials, on_trials = extract_trials(surveyed, names, method, options)
    markers = dict.fromkeys(name for each in surveyed for name in each.named if not windows)
    fit = fit_decoder(trials, names, list(markers), method, 0, Workers(1, progress))
    description = Description(
        method=DECODER,
        classes=(*names[1:], names[0]),
        n_subjects=len(set(trials.recording)),
        validation=fit.validation,
        simulated=any(info.simulated for info in infos),
        warnings=(*class_confounds(trials, surveyed, names), *fit.warnings),
        decoder=fit.decoder,
    )
    on_reading = [text for info in infos for text in info.warnings]
    model = make_model(description, fit.ensemble, [*on_reading, *notes, *on_trials])
    if report is not None:
        from neuroverdict.report.decoder.page import write_report

        write_report(model, trials, fit, Path(report), overwrite)
    return model


def _listed(recordings: Any) -> list[Any]:
    sources = list_sources(list(recordings) if isinstance(recordings, Iterator) else recordings)
    if not sources or any(source_kind(source) in LIVE for source in sources):
        raise InputError(
            "A decoder is trained on recordings. Make one with `neuroverdict record`, and give "
            "its file."
        )
    for source in sources:
        if isinstance(source, Path) and "=" in source.name and not source.exists():
            raise InputError(
                f"{source} is no recording. If it is a class, join it to the others with a comma, "
                "as in --classes target=2,other=1."
            )
    return sources
