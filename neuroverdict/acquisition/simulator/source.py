"""`sim:DEVICE`: a simulated person, recorded by one of the device profiles.

The device adds mains hum, its reference, offsets and saturation to the signal.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np
from scipy.fft import next_fast_len

from neuroverdict.acquisition.channels import describe_channels
from neuroverdict.acquisition.channels.profiles import Profile, get_profile, stream_info
from neuroverdict.acquisition.simulator import timeline
from neuroverdict.acquisition.simulator.background import Background
from neuroverdict.acquisition.simulator.evoked import blink, evoked, response_to
from neuroverdict.acquisition.simulator.parameters import (
    MAX_SECONDS,
    SimulationParameters,
    make_plan,
)
from neuroverdict.acquisition.simulator.subject import SITES, Subject
from neuroverdict.acquisition.source import Source, SourceOptions
from neuroverdict.base.errors import InputError
from neuroverdict.base.stream import Array, Channel, Chunk, Event
from neuroverdict.stimuli.schedule import Schedule

BLOCK_SECONDS = 2.0
MIN_SFREQ = 100.0
PULSE_SECONDS = 0.01
BLINKS_PER_SECOND = {"open": 1 / 10, "closed": 1 / 30}
EOG = ("VEOGU", "VEOGL", "HEOGL", "HEOGR")
TRIGGER = "Trigger"


class SimulatedSource(Source):
    """Makes its signal block by block, so that memory does not grow with the length."""

    markers_decoded = True
    """The trigger channel only repeats the text markers."""

    def __init__(
        self, profile: Profile, plan: SimulationParameters, options: SourceOptions
    ) -> None:
        sfreq = profile.sfreq if options.sfreq is None else options.sfreq
        if not sfreq >= MIN_SFREQ:
            raise InputError(
                f"The simulator cannot run at {sfreq:g} Hz. Set the option `sfreq` to "
                f"{MIN_SFREQ:g} or more."
            )
        if not (seconds := max(plan.seconds, options.duration or 0)) <= MAX_SECONDS:
            raise InputError(
                f"The option `duration` is {seconds:g} s. Give at most {MAX_SECONDS:,.0f}."
            )
        channels, warnings = _montage(profile, options.channels, bool(plan.tasks))
        info = stream_info(
            f"sim:{profile.name}",
            sfreq,
            channels,
            SourceOptions(device=profile.name),
            simulated=True,
            warnings=warnings,
        )
        self._n_samples = max(round(seconds * sfreq), 1)
        self.info = replace(info, n_samples=self._n_samples)
        if missing := [name for name in plan.needs if name not in info.names]:
            raise InputError(
                f"This method's effect is planted at {' and '.join(missing)}, which {info.name} "
                "lacks here. Choose another device, or add to the option `channels`."
            )
        self.subject = Subject(plan.seed, channels, plan.planted, plan.effect, plan.take)
        self._amplifier = Amplifier(self.subject, profile, sfreq)
        self._tasks, self._chosen = plan.tasks, plan.chosen

    def events(self) -> Iterator[Event]:
        """Overlap-add frames of two blocks. Whatever starts in a block ends in its frame."""
        subject, sfreq = self.subject, self.info.sfreq
        block = next_fast_len(round(BLOCK_SECONDS * sfreq), real=True)
        background, pulse = Background(subject, sfreq, 2 * block), round(PULSE_SECONDS * sfreq)
        response, eyeblink = cache(partial(evoked, subject, sfreq=sfreq)), blink(subject, sfreq)
        trials, blinks = subject.rng(f"trials{subject.take}"), subject.rng(f"blinks{subject.take}")
        is_trigger = [channel.kind == "stim" for channel in subject.channels]
        markers = timeline.markers(self._tasks, subject.seed, sfreq)
        marker = next(markers, None)
        eyes = "open" if self._tasks else "closed"
        frame, codes = background.frame(eyes == "closed"), np.zeros(2 * block)
        for start in range(0, self._n_samples, block):
            frame, codes = _advance(frame), _advance(codes)
            length = min(block, self._n_samples - start)
            while marker and marker.sample < start + block:
                at, label = marker.sample - start, marker.label
                if at < length:
                    yield marker
                codes[at : at + pulse] = timeline.TRIGGER_CODES.get(label, 0)
                if kind := response_to(label, self._chosen):
                    _add(frame, at, trials.lognormal(0, 0.2) * response(kind))
                elif label.startswith("eyes/"):
                    eyes = label.removeprefix("eyes/")
                marker = next(markers, None)
            if blinks.random() < BLINKS_PER_SECOND[eyes] * block / sfreq:
                _add(frame, int(blinks.integers(block)), blinks.lognormal(0, 0.2) * eyeblink)
            frame += background.frame(eyes == "closed")
            data = self._amplifier.record(frame[:, :block], start)
            data[is_trigger] = codes[:block]
            yield Chunk(np.ascontiguousarray(data[:, :length]))

    def close(self) -> None:
        """Nothing is held."""


def open_simulated(
    device: str, options: SourceOptions, schedule: Schedule | None = None, take: str = ""
) -> SimulatedSource:
    """Open a simulated recording. `options.params` says who is recorded, and doing what.

    A `schedule` replaces their paradigm. Each `take` of one person has noise of its own.
    """
    plan = replace(make_plan(options.params), take=take)
    if schedule:
        plan = replace(plan, tasks=[timeline.FixedSchedule(fixed=schedule)])
    return SimulatedSource(get_profile(device), plan, options)


def _montage(
    profile: Profile, names: Sequence[str] | None, triggered: bool
) -> tuple[tuple[Channel, ...], tuple[str, ...]]:
    labels = list(names or (*profile.channels, *EOG * (profile.name == "activetwo")))
    describe = partial(describe_channels, options=SourceOptions(device=profile.name))
    channels, _, warnings = describe(labels)
    if triggered and all(channel.kind != "stim" for channel in channels):
        channels, _, warnings = describe([*labels, TRIGGER])
    # The profile's own helmet is not approximate, as the signal is made for those very positions.
    return channels, warnings if names else ()


def _advance(frame: Array) -> Array:
    """The second half of a frame, followed by zeros."""
    tail = frame[..., frame.shape[-1] // 2 :]
    return np.concatenate([tail, np.zeros_like(tail)], axis=-1)


def _add(frame: Array, at: int, wave: Array) -> None:
    frame[:, at : at + wave.shape[1]] += wave


class Amplifier:
    """Turns the potentials on one person's head into what a device profile would deliver."""

    def __init__(self, subject: Subject, profile: Profile, sfreq: float) -> None:
        rng, count = subject.rng("amplifier"), len(subject.channels)
        self._subject = subject
        self._limit = profile.saturation
        self._radians = 2 * np.pi * profile.line_freq / sfreq
        self._hum = 2 * rng.lognormal(0, 0.4, (count, 1)) * (profile.line_freq < sfreq / 2)
        self._reference: Array = np.zeros(count)
        self._offsets = np.zeros((count, 1))
        if profile.reference == "CMS":
            # CMS is an electrode on the back of the head, and the amplifier is DC-coupled.
            nearby = subject.around(SITES["POz"], 0.3)
            self._reference = nearby / max(float(nearby.sum()), 1.5)
            self._offsets = rng.uniform(-20_000, 20_000, (count, 1))
            self._hum *= 3

    def record(self, microvolts: Array, start: int) -> Array:
        """The SI values of the samples from number `start` on."""
        data = microvolts - self._reference @ microvolts + self._offsets
        data += self._hum * np.sin(self._radians * np.arange(start, start + data.shape[1]))
        data *= self._subject.scale[:, None]
        return np.asarray(np.clip(data, -self._limit, self._limit) if self._limit else data)
