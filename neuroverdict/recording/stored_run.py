"""What one of our recordings holds beside the signal: verdicts, warnings and provenance."""

import json
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgspec

from neuroverdict.acquisition.xdf import chunks
from neuroverdict.base.errors import InputError
from neuroverdict.base.notices import Notice
from neuroverdict.recording.provenance import Ending, Provenance
from neuroverdict.recording.reader import DAMAGE, our_header, reading, survey
from neuroverdict.recording.upgrade import upgrade_detect


@dataclass(frozen=True)
class StoredRun:
    """The run that wrote a recording."""

    path: Path
    provenance: Provenance | None
    """None for a recording of format 1."""

    def ending(self) -> Ending:
        """How the run ended, which the recording states in each of its footers.

        Opening the file as a source warns of an early ending.
        """
        with reading(self.path) as (file, size), suppress(*DAMAGE):
            for tag, _, end in chunks.walk(file, size):
                if tag == chunks.STREAM_FOOTER:
                    return Ending.of_footer(file.read(end - file.tell()))
            return Ending("cut")
        return Ending()

    def verdicts(self) -> Iterator[dict[str, Any]]:
        """Yield the JSON object of each verdict, in the order in which they were published.

        A damaged file gives those before the damage. Opening it as a source warns of that.
        """
        return self._messages(chunks.VERDICTS)

    def detect(self) -> Any:
        """What the run was given as `detect`, or None."""
        detect = self.provenance and self.provenance.options.get("detect")
        if isinstance(detect, str):
            return upgrade_detect(detect, self._texts(chunks.MARKERS))
        return detect

    def warnings(self) -> list[str]:
        """What the source warned of during the run, such as stalls and markers that were lost."""
        said = Counter(
            Notice(each["kind"], each["text"]) for each in self._messages(chunks.NOTICES)
        )
        texts = {}
        for notice, count in said.items():
            if notice.kind == "lost_marker":
                texts[notice.text] = f"Markers that could not be placed ({notice}): {count}."
            elif notice.kind in ("stalled", "resolved"):
                texts[notice.text] = f"For a while during the recording: {notice}"
            else:
                texts[notice.key] = notice.text
        return list(dict.fromkeys(texts.values()))

    def _messages(self, wanted: int) -> Iterator[dict[str, Any]]:
        with suppress(json.JSONDecodeError):
            yield from map(json.loads, self._texts(wanted))

    def _texts(self, wanted: int) -> Iterator[str]:
        with reading(self.path) as (file, size), suppress(*DAMAGE):
            for tag, stream, end in chunks.walk(file, size):
                if (tag, stream) == (chunks.SAMPLES, wanted):
                    yield chunks.unpack_text(file.read(end - file.tell()))[1]


def read_stored_run(path: Path) -> StoredRun | None:
    """The run that wrote `path`, or None if it is any other file than one of our recordings."""
    if not path.name.lower().endswith((".xdf", ".xdfz", ".xdf.gz")) or not path.is_file():
        return None
    with reading(path) as (file, size):
        header = our_header(survey(file, size)[0])
    if not header:
        return None
    text = header.text("desc/provenance")
    try:
        return StoredRun(path, msgspec.json.decode(text, type=Provenance) if text else None)
    except msgspec.DecodeError as error:
        raise InputError(f"{path} is damaged ({error}). Use another copy.") from None
