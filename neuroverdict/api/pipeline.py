"""`Pipeline`: what `run` computes, for a program that has its own loop."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from numpy.typing import ArrayLike
from threadpoolctl import ThreadpoolController

from neuroverdict.acquisition.open import prepare
from neuroverdict.acquisition.option_checks import source_options
from neuroverdict.acquisition.pushed import WAITING, PushedSource
from neuroverdict.acquisition.source import Options
from neuroverdict.base.errors import InputError
from neuroverdict.inference.messages import Message, State
from neuroverdict.inference.pipeline import StreamPipeline
from neuroverdict.inference.plan import Plan
from neuroverdict.models.model import ModelLike, as_model
from neuroverdict.streaming.marker_names import Detect, Markers

_WORTH_FILTERING = 1024
"""Fewer values than this cost less to filter than the call to the filter does."""


@contextmanager
def _one_thread(libraries: Sequence[Any]) -> Iterator[None]:
    """The matrices are small, so further threads would only spin between the calls.

    threadpoolctl's own `limit` takes longer than all else in a push of one sample.
    """
    counts = [library.get_num_threads() for library in libraries]
    try:
        for library in libraries:
            library.set_num_threads(1)
        yield
    finally:
        for library, count in zip(libraries, counts, strict=True):
            library.set_num_threads(count)


class Pipeline:
    """Takes the samples and markers that your program pushes, and returns the messages of a run.

    It has no thread, clock, file or socket, so a call returns when its work is done. The messages
    are those that `run` gives for the same samples, however they are cut into pushes. A call that
    raises `InputError` has changed nothing.

    Parameters
    ----------
    info : mne.Info
        The channels and the rate. Its trigger channels give markers, and its `bads` are left out.
    model : Model, path or "alpha-t4", optional
        The model that gives the verdicts.
    detect, choose, frequencies, epochs, measure, features, settings, covariates
        What to compute, as for `run`.
    options : SourceOptions or dict, optional
        Those that describe a signal, such as `unit`, `marker_offset` and `same_setup`.

    Examples
    --------
    >>> import mne, numpy as np, neuroverdict as nv
    >>> pipeline = nv.Pipeline(mne.create_info(["C3", "C4"], 250, "eeg"), features=["bandpower"])
    >>> samples = np.random.default_rng(0).normal(0, 1e-5, (2, 500))
    >>> messages = pipeline.push(samples) + pipeline.finish()
    >>> [m.bandpower.power.shape for m in messages if isinstance(m, nv.Features)]
    [(2, 5), (2, 5), (2, 5)]
    """

    def __init__(
        self,
        info: Any,
        model: ModelLike | None = None,
        *,
        detect: Detect | None = None,
        choose: Markers | None = None,
        frequencies: str | Iterable[float | str] | None = None,
        epochs: Markers | None = (),
        measure: str | Iterable[str] | None = None,
        features: Sequence[str] | None = (),
        settings: Mapping[str, object] | None = None,
        covariates: Mapping[str, float | str] | None = None,
        options: Options = None,
    ) -> None:
        options = source_options(options)
        self._source = PushedSource(info, options)
        plan = Plan(
            None if model is None else as_model(model),
            detect=detect,
            choose=choose,
            frequencies=frequencies,
            epochs=epochs,
            measure=measure,
            features=features,
            settings=settings,
            covariates=covariates,
        )
        stream, events = prepare(self._source, options, None, live=True, in_cohort=False)
        self._pipeline = StreamPipeline(stream, plan)
        self._events = self._pipeline.front_end.by_seconds(events)
        self._least_filtered = 1 + _WORTH_FILTERING // len(stream.channels)
        self._blas = ThreadpoolController().select(user_api="blas").lib_controllers
        self._ending: State | None = None
        """How it has ended, once it takes nothing more."""

    def push(self, samples: ArrayLike) -> list[Message]:
        """Take the next samples, of shape (n_channels, n_times) and in SI units. They are copied.

        Returns the messages that they complete.
        """
        self._check_open()
        self._source.push(samples)
        return self._advance()

    def mark(
        self, label: str | int, sample: int | None = None, *, duration: int = 0
    ) -> list[Message]:
        """Take a marker, before its sample is pushed or up to 10 s after its epoch has ended.

        Samples count from 0, and a gap takes no numbers. By default, the marker lies at the next
        sample to be pushed. A label that starts with `bad` marks `duration` samples as bad.
        Returns the messages of the epoch, if its samples have all been pushed.
        """
        self._check_open()
        self._source.mark(label, sample, duration)
        return self._advance()

    def gap(self) -> list[Message]:
        """Say that the next samples do not continue the last. No window or epoch spans a gap.

        Returns the messages that were waiting for later samples.
        """
        self._check_open()
        self._source.gap()
        return self._advance()

    def finish(self) -> list[Message]:
        """End the stream. Returns what is still owed, the last status and the final verdicts."""
        if self._ending == "ended":
            return []
        messages: list[Message] = []
        if not self._ending:
            self._source.close()
            messages = [*self._advance(), *self._pipeline.flush()]
        status, finals = self._pipeline.conclude(self._ending or "ended")
        self._ending = "ended"
        return [*messages, status, *finals]

    def _check_open(self) -> None:
        if self._ending:
            cause = "has finished" if self._ending == "ended" else "was interrupted in a call"
            raise InputError(f"This Pipeline {cause}, and takes nothing more. Make a new one.")

    def _advance(self) -> list[Message]:
        pipeline, messages = self._pipeline, list[Message]()
        # An exception, such as that of Ctrl-C, would leave the work half done.
        self._ending = "interrupted"
        with _one_thread(self._blas):
            for event in self._events:
                if event is WAITING:
                    break
                messages += pipeline.process(event)
            if not messages:
                # A call that has no result to return does what would delay the next result.
                messages += pipeline.due_status()
                pipeline.work_ahead(self._least_filtered)
        self._ending = None
        return messages
