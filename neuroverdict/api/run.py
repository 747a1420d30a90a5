"""`run`: checks what was asked for, opens what it needs, and starts the loop."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from neuroverdict.acquisition.kinds import list_sources
from neuroverdict.acquisition.open import declare_inputs, open_source
from neuroverdict.acquisition.option_checks import source_options
from neuroverdict.acquisition.source import Options, SourceOptions
from neuroverdict.acquisition.tables.table import check_table_name
from neuroverdict.base.errors import InputError
from neuroverdict.base.inputs import protecting_inputs
from neuroverdict.base.interrupts import Flag, interruptible
from neuroverdict.base.notices import NoticeKind
from neuroverdict.base.output import check_target
from neuroverdict.inference.evoked_file import EvokedWriter, check_evoked
from neuroverdict.inference.loop import Loop
from neuroverdict.inference.lsl_outlets import FeatureOutlet, VerdictOutlet
from neuroverdict.inference.messages import Message, Verdict
from neuroverdict.inference.outputs import Faults, Listener, Outputs
from neuroverdict.inference.pipeline import StreamPipeline
from neuroverdict.inference.plan import Plan
from neuroverdict.inference.publisher import Publisher
from neuroverdict.inference.run_table import RunTable
from neuroverdict.models.model import CohortModel, ModelLike, as_model, model_digest
from neuroverdict.recording.provenance import Provenance, stated_options
from neuroverdict.stimuli.link import announced
from neuroverdict.streaming.marker_names import Detect, Markers

_ASKED = ("choose", "frequencies", "epochs", "features", "covariates")
_MODEL_SUMMARY = ("method", "classes", "n_subjects", "simulated", "validation")


@protecting_inputs()
def run(
    source: Any,
    model: ModelLike | None = None,
    *,
    detect: Detect | None = None,
    epochs: Markers | None = (),
    features: Sequence[str] | None = (),
    settings: Mapping[str, object] | None = None,
    covariates: Mapping[str, float | str] | None = None,
    options: Options = None,
    publish: str | None = None,
    keys: str | os.PathLike[str] | None = None,
    insecure: bool = False,
    verdict_stream: str | None = None,
    record: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    stop_when_decided: bool = False,
    stop: Flag | None = None,
    on_message: Callable[[Message], object] | None = None,
    table: str | os.PathLike[str] | None = None,
    evoked: str | os.PathLike[str] | None = None,
    choose: Markers | None = None,
    frequencies: str | Iterable[float | str] | None = None,
    feature_stream: str | None = None,
    measure: str | Iterable[str] | None = None,
    stop_at_count: int | None = None,
    stop_at_sme: float | None = None,
) -> Verdict | None:
    """Stream a source to its end, or until `stop` is set, and return the final verdict.

    Once a run has begun, its final verdict is published and its files are completed even if an
    error, Ctrl-C or SIGTERM ends it. Whatever a live source has received by then is recorded.
    While a live source is being recorded, an error in the analysis or in another output is shown
    in the status, and is raised only when the run ends.

    Parameters
    ----------
    source : str, path, mne.io.Raw, mne.Epochs, ndarray, Source or list
        Anything that the command line takes, data in memory, or recordings that play in order.
        An array is (n_channels, n_times), and needs the options `sfreq` and `channels`.
    model : Model, path or "alpha-t4", optional
        The model that gives the verdicts.
    detect : str or pair, optional
        Test for an evoked difference between markers: `"2:1"`, `("5", ["1", "2"])` or `"5:rest"`.
    epochs : list of str
        The markers whose running averages are sent as `Epoch` messages.
    features : list of str
        Any of `signal`, `welch`, `stockwell`, `wavelet` and `bandpower`, which are sent for each
        window as a `Features` message.
    settings : dict, optional
        Settings of `detect`, `epochs`, `features`, `frequencies` or a decoder, such as
        `{"band": (1, 30)}`.
    covariates : dict, optional
        Facts about the person that the model uses, such as `{"age": 31}`.
    options : SourceOptions or dict, optional
        How to read the source. A replay is not paced unless `speed` is among them.
    publish : str, optional
        A ZeroMQ endpoint, such as `tcp://127.0.0.1:5577`. By default nothing is published.
    keys : path, optional
        A folder of CURVE keys, as made by `neuroverdict keys`.
    insecure : bool
        Allow publishing beyond this machine without keys.
    verdict_stream : str, optional
        Also send the verdicts as an LSL stream of this name.
    record : path, optional
        Record the samples, markers and verdicts to this XDF file.
    overwrite : bool
        Allow `record`, `table` and `evoked` to replace files that exist.
    stop_when_decided : bool
        End as soon as every verdict is decided.
    stop : threading.Event, optional
        Setting it ends the run in good order.
    on_message : callable, optional
        Called with each message. It runs inside the loop, so keep it quick.
    table : path, optional
        Write a CSV row for each verdict, trial and epoch, and for each window's `bandpower` or
        `welch`. A run that has none of these computes `bandpower`.
    evoked : path, optional
        Save the averages of `epochs` or `detect` to this FIF file, for `mne.read_evokeds`.
    choose : list of str, optional
        With a decoder of epochs, the markers among which the attended one is to be found. A
        marker such as `A|B|C` stands for each of them, and the setting `reset` names the marker
        that begins a new choice.
    frequencies : list of float, optional
        Flicker frequencies in hertz. The verdict says which is attended, and needs no model.
    feature_stream : str, optional
        Send each window's `bandpower` as a numeric LSL stream of this name.
    measure : list of str, optional
        Mean amplitudes and latencies that each `Epoch` message gives, such as `"Pz:0.3,0.5"` or
        `"Pz+Cz:0.3,0.5"`. Without `epochs` or `detect`, every marker is averaged.
    stop_at_count : int, optional
        End once every condition of `epochs` and `detect` has so many clean epochs.
    stop_at_sme : float, optional
        End once each of their measures has a standardised measurement error of at most so many
        microvolts. With `stop_at_count`, a condition needs to meet only one of the two.

    Returns
    -------
    Verdict or None
        The verdict of the first that the run has of a model, `frequencies` and `detect`, or None.

    Raises
    ------
    InputError
        If an argument, a file or the stream cannot be used.
    SourceLostError
        If a live source went away and did not return.

    Examples
    --------
    >>> import neuroverdict as nv
    >>> seen, options = [], {"duration": 3}
    >>> nv.run("sim:qsi", features=["bandpower"], options=options, on_message=seen.append)
    >>> list(next(m for m in seen if isinstance(m, nv.Features)).bandpower.bands)
    ['delta', 'theta', 'alpha', 'beta', 'gamma']
    """
    options = source_options(options)
    plan = Plan(
        None if model is None else as_model(model),
        detect=detect,
        choose=choose,
        frequencies=frequencies,
        epochs=epochs,
        features=features,
        settings=settings,
        covariates=covariates,
        measure=measure,
        stop_at_count=stop_at_count,
        stop_at_sme=stop_at_sme,
        tabled=table is not None,
        streams_bands=feature_stream is not None,
        stop_when_decided=stop_when_decided,
    )
    if (stop_when_decided or verdict_stream) and not plan.has_verdict:
        raise InputError(
            "There is no verdict to wait for or send. Give the option `model` or `detect`."
        )
    if verdict_stream and verdict_stream == feature_stream:
        raise InputError("The options `verdict_stream` and `feature_stream` need different names.")
    if record is not None and Path(record).suffix.lower() != ".xdf":
        raise InputError(f"A recording is XDF, so its name must end in .xdf, unlike {record}.")
    declare_inputs(source, options)
    for path in (record, table, evoked):
        if path is not None:
            check_target(Path(path), overwrite)
    if table is not None:
        check_table_name(Path(table))
    if evoked is not None:
        check_evoked(Path(evoked), bool(plan.epochs or plan.detect))
    with interruptible(stop, deferring=False) as stopping, ExitStack() as stack:
        publisher = recorder = None
        if publish not in (None, "off"):
            publisher = Publisher(str(publish), Path(keys) if keys else None, insecure)
            stack.callback(publisher.close)
        writers: dict[str, Listener] = {}
        if verdict_stream:
            outlet = stack.enter_context(closing(VerdictOutlet(verdict_stream, options.local)))
            writers["verdict stream"] = outlet.send
        opened = stack.enter_context(closing(open_source(source, options)))
        pipeline = StreamPipeline(opened.info, plan)
        if isinstance(plan.model, CohortModel) and (count := len(list_sources(source))) > 1:
            pipeline.health.warn(NoticeKind.ONE_PERSON(count))
        if feature_stream is not None:
            powers = FeatureOutlet(feature_stream, options.local, opened, pipeline.stages)
            writers["feature stream"] = stack.enter_context(closing(powers)).send
            opened.stream = powers.tap(opened.stream)
        if record is not None:
            from neuroverdict.recording.recorder import Recorder

            provenance = _provenance(plan, model, options)
            recorder = stack.enter_context(
                Recorder(Path(record), opened.info, overwrite=overwrite, provenance=provenance)
            )
        if table is not None:
            rows = RunTable(Path(table), plan, pipeline.stages)
            writers["table"] = stack.enter_context(closing(rows)).add
        if evoked is not None:
            writer = EvokedWriter(Path(evoked), opened.info, plan.settings, overwrite)
            writers["evoked file"] = stack.enter_context(writer).add
        faults = Faults(deferred=opened.live and recorder is not None)
        listeners: list[Listener] = [faults.guarded(*pair) for pair in writers.items()]
        if on_message is not None:
            listeners.append(on_message)
        # The matrices are small, so further threads would only spin.
        stack.enter_context(threadpool_limits(1))
        if publisher:
            publisher.gather()
        outputs = Outputs(publisher, recorder, listeners, faults)
        announcing = stack.enter_context(
            announced(opened, options, stopping, lambda: pipeline.has_enough)
        )
        loop = Loop(announcing, pipeline, outputs, stop_when_decided)
        stopping.deferring = opened.live
        return loop.run(stopping.is_set)


def _provenance(plan: Plan, given: ModelLike | None, options: SourceOptions) -> Provenance:
    asked = {name: getattr(plan, name) for name in _ASKED}
    asked["detect"] = plan.detect and plan.detect.as_pair()
    asked["measure"] = [str(request) for request in plan.measure]
    asked |= {"stop_at_count": plan.stop_rule.count, "stop_at_sme": plan.stop_rule.sme}
    stated = stated_options(options) | {name: value for name, value in asked.items() if value}
    if plan.model is None:
        return Provenance(settings=plan.settings, options=stated)
    return Provenance(
        model=Path(given).name if isinstance(given, str | os.PathLike) else plan.model.method,
        model_summary={name: getattr(plan.model, name) for name in _MODEL_SUMMARY},
        model_digest=model_digest(plan.model),
        settings={"model": plan.model.settings, **plan.settings},
        options=stated,
    )
