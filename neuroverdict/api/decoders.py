"""`train_decoder`: a model of one person's epochs or states, without a cohort."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from neuroverdict.acquisition.kinds import LIVE, list_sources, source_kind
from neuroverdict.acquisition.option_checks import source_options
from neuroverdict.acquisition.source import Options
from neuroverdict.base.errors import InputError
from neuroverdict.base.inputs import protecting_inputs
from neuroverdict.base.output import check_target
from neuroverdict.base.settings import setting_key
from neuroverdict.models.decoding.decoder import DECODER, EVENT
from neuroverdict.models.method import Method, Survey
from neuroverdict.models.model import Model, make_model
from neuroverdict.models.model_file import Description
from neuroverdict.models.recipe import parse_recipe
from neuroverdict.training.decoders.classes import (
    Classes,
    assign_classes,
    survey_recording,
)
from neuroverdict.training.decoders.fitting import fit_decoder
from neuroverdict.training.decoders.trials import class_confounds, extract_trials
from neuroverdict.training.parallel import Progress, Workers

_MANY_CHANNELS = {"spatial_filters": "xdawn", "bin_seconds": 0.025, "clip": 3, "reject": "off"}
"""With channels enough for spatial filters to cancel noise, no trial need be rejected for it."""
_FEW_CHANNELS = 4


@protecting_inputs()
def train_decoder(
    recordings: Any,
    classes: Classes,
    *,
    method: str | None = None,
    windows: bool = False,
    settings: Mapping[str, object] | None = None,
    options: Options = None,
    report: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> Model:
    """Fit a decoder of single epochs or windows, and validate it on data that it has not seen.

    Parameters
    ----------
    recordings : path-like, mne.io.Raw, mne.Epochs, or a list of them
        Whole recordings are left out in validation if each class has several. Otherwise
        contiguous stretches are, with a margin.
    classes : dict or list
        Each class's name and its markers. The first class is the positive one, and `"rest"`
        stands for every other stimulus. A list of such dicts gives one for each recording. With
        `windows`, a marker begins a block, and a class may name a whole recording instead.
    method : str, optional
        `"erp-linear"`, the default, decodes the waveform that a stimulus evokes. `"riemann"`
        decodes the band power and covariance in the `span` after a cue, as in motor imagery.
    windows : bool
        Decode states from one-second windows with `riemann`, and not epochs.
    settings : dict, optional
        Settings of the method.
    options : SourceOptions or dict, optional
        How to read the recordings.
    report : path-like, optional
        An HTML file to write the validation to.
    overwrite : bool
        Whether to replace a report that exists.
    progress : callable, optional
        Called with a stage's name, the tasks done and the tasks in all.

    Returns
    -------
    Model
        Its `validation["auc"]` is that of single left-out trials, in which a rejected one favours
        no class. With `windows`, `"verdict_auc"` is that of the verdicts over three seconds.

    Examples
    --------
    >>> decoder = nv.train_decoder(["run1.xdf", "run2.xdf"], {"target": "2", "other": ["1"]})
    >>> decoder.validation["auc"]
    """
    settings, options = dict(settings or {}), source_options(options)
    name = _method_name(method, windows, settings)
    if not windows:
        settings["events"] = EVENT
    parse_recipe(name, settings)  # A wrong setting is refused before any recording is read.
    if report is not None:
        check_target(Path(report), overwrite)
    surveyed = [survey_recording(source, options) for source in _listed(recordings)]
    names = assign_classes(surveyed, classes, windows)
    starts = [each.info.start_time.timestamp() for each in surveyed if each.info.start_time]
    if len(starts) == len(surveyed):
        surveyed = [surveyed[i] for i in np.argsort(starts, kind="stable")]
    infos = [recording.info for recording in surveyed]
    settled, notes = _settle(name, settings, Survey(infos, {}))
    trials, on_trials = extract_trials(surveyed, names, settled, options)
    markers = dict.fromkeys(label for each in surveyed for label in each.named if not windows)
    fit = fit_decoder(trials, names, list(markers), settled, 0, Workers(1, progress))
    description = Description(
        method=DECODER,
        classes=(*names[1:], names[0]),
        n_subjects=len(set(trials.recording)),
        validation=fit.validation,
        simulated=any(info.simulated for info in infos),
        warnings=(*class_confounds(trials, surveyed, names), *fit.warnings),
    )
    on_reading = [text for info in infos for text in info.warnings]
    model = make_model(description, fit.decoder, warnings=[*on_reading, *notes, *on_trials])
    if report is not None:
        from neuroverdict.report.decoder.page import write_report

        write_report(model, trials, fit, Path(report), overwrite)
    return model


def _method_name(method: str | None, windows: bool, settings: Mapping[str, object]) -> str:
    given = {setting_key(key).rpartition(".")[2] for key in settings}
    if "events" in given:
        raise InputError(
            "A decoder takes its markers from the option `classes`. Leave out the setting events."
        )
    if method not in (None, "erp-linear", "riemann"):
        raise InputError(f"A decoder's method is erp-linear or riemann, not '{method}'.")
    if windows and (method == "erp-linear" or "span" in given):
        raise InputError(
            "The option `windows` follows states with riemann, and cuts no epochs. Leave it out to "
            "get one trial for each marker, or else leave out span and method."
        )
    return method or ("riemann" if windows else "erp-linear")


def _settle(
    name: str, settings: dict[str, object], survey: Survey
) -> tuple[Method[Any], list[str]]:
    """The method on the recordings' channels, with the defaults that suit their number."""
    (method,), notes = parse_recipe(name, settings).settle(survey)
    if name == "erp-linear" and len(method.montage.channels) > _FEW_CHANNELS:
        (method,), notes = parse_recipe(name, _MANY_CHANNELS | settings).settle(survey)
    return method, notes


def _listed(recordings: Any) -> list[Any]:
    # MNE's Epochs are an iterator too, and are one recording.
    several = isinstance(recordings, Iterator) and not hasattr(recordings, "get_data")
    sources = list_sources(list(recordings) if several else recordings)
    if not sources or any(source_kind(source) in LIVE for source in sources):
        raise InputError(
            "A decoder is trained on recordings. Make one with `neuroverdict record`, and give "
            "its file."
        )
    for source in sources:
        if isinstance(source, Path) and "=" in source.name and not source.exists():
            raise InputError(
                f"{source} is no recording. If it is a class, join it to the others with a comma, "
                "as in target=2,other=1."
            )
    return sources
