"""The report on one recording."""

import os
from collections.abc import Iterable, Mapping
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from neuroverdict.acquisition.open import open_source
from neuroverdict.acquisition.option_checks import source_options
from neuroverdict.acquisition.source import Options
from neuroverdict.base.errors import InputError
from neuroverdict.base.inputs import protecting_inputs
from neuroverdict.base.output import check_target
from neuroverdict.inference.loop import Loop
from neuroverdict.inference.messages import Verdict
from neuroverdict.inference.outputs import Outputs
from neuroverdict.inference.pipeline import StreamPipeline
from neuroverdict.inference.plan import Plan
from neuroverdict.models.model import ModelLike, as_model
from neuroverdict.recording.stored_run import read_stored_run
from neuroverdict.streaming.marker_names import Detect, Markers


@protecting_inputs()
def report_recording(
    recording: Any,
    out: str | os.PathLike[str],
    *,
    model: ModelLike | None = None,
    choose: Markers | None = None,
    detect: Detect | None = None,
    epochs: Markers = (),
    settings: Mapping[str, object] | None = None,
    covariates: Mapping[str, float | str] | None = None,
    options: Options = None,
    overwrite: bool = False,
    blind: bool = False,
    measure: str | Iterable[str] | None = None,
) -> Verdict | None:
    """Write one printable HTML page on a recording.

    The recording is replayed as in `run`, so the page shows what a live run would have seen. It
    holds the verdicts, signal quality, spectra, evoked responses and every warning. Verdicts that
    were stored in the recording are shown too, and need no model.

    Parameters
    ----------
    recording : path or mne.io.Raw
        Any recording that `run` reads.
    out : path
        The page to write. Its name ends in `.html`.
    model : Model or path, optional
        A model whose verdict is computed for the page.
    choose : list of str, optional
        With a decoder, the markers among which the attended one is to be found.
    detect : str or pair, optional
        Markers whose evoked responses are tested for a difference, as in `run`.
    epochs : list of str, optional
        The markers to average. By default, all of them are averaged.
    settings, covariates, options : optional
        As in `run`.
    overwrite : bool
        Whether to replace `out` if it exists.
    blind : bool
        Leave out the stored verdicts and their model, for an operator who must not see them.
    measure : list of str, optional
        Mean amplitudes and latencies to give for each average, as in `run`.

    Returns
    -------
    Verdict or None
        The final verdict of `model` or `detect`, as `run` returns it.

    Examples
    --------
    >>> nv.report_recording("p01.xdf", "p01.html", model="model.nvm")
    """
    from neuroverdict.report.recording.contrast import Comparison
    from neuroverdict.report.recording.page import write_report
    from neuroverdict.report.recording.summary import RecordingSummary

    path, options = Path(out), replace(source_options(options), speed=None)
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"A report is a web page, so its name must end in .html, unlike {path}.")
    check_target(path, overwrite)
    fitted = None if model is None else as_model(model)
    plan = Plan(
        fitted,
        detect=detect,
        choose=choose,
        epochs=epochs,
        measure=measure,
        settings=settings,
        covariates=covariates,
    )
    if blind and plan.has_verdict:
        raise InputError(
            "A blind report shows no verdict. Leave out the options `model` and `detect`."
        )
    with closing(open_source(recording, options)) as opened:
        if opened.info.n_samples is None and options.duration is None:
            raise InputError(
                f"{opened.info.name} has no end, and a report needs one. Record it first with "
                "`neuroverdict record`, or give the option `duration`."
            )
        pipeline = StreamPipeline(opened.info, plan)
        summary = RecordingSummary(pipeline.front_end, not plan.epochs)
        if plan.detect:
            summary.comparisons["detect"] = Comparison(
                plan.detect, plan.settings["detect"].span, {}
            )
        named = isinstance(recording, str | os.PathLike)
        stored = read_stored_run(Path(recording).expanduser()) if named else None
        if stored and not blind:
            summary.repeat_detection(pipeline.front_end, stored)
        opened.stream = summary.remarks.tap(opened.stream)
        pipeline.serve_extras(summary.stages)
        with threadpool_limits(1):
            verdict = Loop(opened, pipeline, Outputs(listeners=[summary.add])).run()
    write_report(summary, fitted, stored, path, overwrite, blind)
    return verdict
