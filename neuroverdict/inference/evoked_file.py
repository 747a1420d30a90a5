"""`run --evoked`: the final averages of a run, saved as MNE Evoked."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

from neuroverdict.base.errors import InputError
from neuroverdict.base.output import atomic_path
from neuroverdict.base.stream import StreamInfo
from neuroverdict.inference.messages import Epoch, Message
from neuroverdict.inference.stages.detect import for_averages


def check_evoked(path: Path, has_averages: bool) -> None:
    """Refuse, before a device is opened, a file that the run could not write."""
    if not has_averages:
        raise InputError(
            "The option `evoked` saves the averages of `epochs` or `detect`. Give one of them."
        )
    if not path.name.endswith((".fif", ".fif.gz")):
        raise InputError(f"Averages are saved as FIF. Name the file {path.stem}-ave.fif.")


class EvokedWriter:
    """Keeps each marker's latest average, and saves them all on leaving the `with` block.

    `settings` are the run's, by stage. The detector's averages are kept if there is no `epochs`.
    """

    def __init__(
        self, path: Path, info: StreamInfo, settings: Mapping[str, Any], overwrite: bool
    ) -> None:
        self._path, self._info, self._overwrite = path, info, overwrite
        self._method = None if "epochs" in settings else "detect"
        self._band = (settings.get("epochs") or for_averages(settings["detect"], info)).band
        self._latest: dict[str, Epoch] = {}

    def add(self, message: Message) -> None:
        """Take any message of the run."""
        if isinstance(message, Epoch) and message.accepted and message.method == self._method:
            self._latest[message.label] = message

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error: type[BaseException] | None, *_: object) -> None:
        if self._latest:
            self._save()
        elif error is None:
            raise InputError(
                f"No epoch was accepted, so {self._path} is not written. Check the markers and the "
                "signal with `neuroverdict inspect`, or loosen the limit with the setting "
                "`reject=off`."
            )

    def _save(self) -> None:
        import mne

        with atomic_path(self._path, self._overwrite) as partial, mne.utils.use_log_level("error"):
            mne.write_evokeds(partial, self._evokeds())

    def _evokeds(self) -> list[Any]:
        """The file has one list of channels, where those that any average mostly lacks are bad."""
        import mne
        import numpy as np

        from neuroverdict.recording.to_mne import fif_name, fif_text, mne_info

        averages = [self._latest[label] for label in sorted(self._latest)]
        sets = [set(average.channels) for average in averages]
        used, complete = set.union(*sets), set.intersection(*sets)
        complete -= {name for average in averages for name in average.sparse_channels}
        channels = tuple(channel for channel in self._info.channels if channel.name in used)
        times = averages[0].times
        step = round((times[-1] - times[0]) / max(len(times) - 1, 1) * self._info.sfreq) or 1
        info = mne_info(replace(self._info, channels=channels, sfreq=self._info.sfreq / step))
        low, high = self._band
        info = mne.Info(info, highpass=low, lowpass=min(high, info["sfreq"] / 2))
        info["bads"] = [channel.name for channel in channels if channel.name not in complete]
        rows, evokeds = list(info.ch_names), []
        mne.rename_channels(info, fif_name)
        for average in averages:
            data = np.zeros((len(channels), len(average.times)))
            data[[rows.index(name) for name in average.channels]] = average.mean
            evoked = mne.EvokedArray(
                data, info, comment=fif_text(average.label), nave=average.count
            )
            # Unlike `tmin`, this does not round the first time to a whole sample.
            evokeds.append(evoked.shift_time(average.times[0], relative=False))
        return evokeds
