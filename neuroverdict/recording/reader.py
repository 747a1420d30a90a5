"""Opening an XDF file. Our own recordings are streamed, exactly as they were recorded."""

import gzip
import json
import math
import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from io import BufferedIOBase, BytesIO
from pathlib import Path

import msgspec

from neuroverdict.acquisition.live.items import to_si
from neuroverdict.acquisition.live.stamper import Stamper
from neuroverdict.acquisition.option_checks import unused_params
from neuroverdict.acquisition.source import Source, SourceOptions
from neuroverdict.acquisition.tables.packed import check_size, read_unzipped
from neuroverdict.acquisition.xdf import chunks
from neuroverdict.acquisition.xdf.header import StreamHeader
from neuroverdict.base.errors import InputError
from neuroverdict.base.stream import Chunk, Event, Gap, Marker
from neuroverdict.recording.provenance import Ending
from neuroverdict.recording.upgrade import upgrade_info

DAMAGE = (ValueError, EOFError, struct.error, msgspec.DecodeError)
_BLOCK_BYTES = 2**20
_HEADER_BYTES = 2**21


def open_xdf(path: Path, options: SourceOptions) -> Source:
    """Open one of our recordings, or the signal and markers in another program's file."""
    if unknown := unused_params(options, "stream"):
        raise InputError(
            f"An XDF file takes only the parameter `stream=NAME`, not {', '.join(unknown)}."
        )
    if b"<neuroverdict>" not in read_unzipped(path, _HEADER_BYTES):
        check_size(path)  # Another program's file is refused before it is unpacked to its end.
    with reading(path) as (file, size):
        headers, whole = survey(file, size)
        if header := our_header(headers):
            return XdfRecording(path, file, size, header, options)
        from neuroverdict.acquisition.xdf.foreign import ForeignRecording

        check_size(path, size=size)
        file.seek(0)
        # pyxdf would fill a sample that was cut short with its predecessor's bytes.
        content = BytesIO(file.read(whole)) if whole < size else file
        return ForeignRecording(path, content, headers, options, cut=whole < size)


@contextmanager
def reading(path: Path) -> Iterator[tuple[BufferedIOBase, int]]:
    """Yield an open XDF file and its size in bytes, and turn read errors into messages."""
    try:
        with _open(path) as file:
            if file.read(4) != chunks.MAGIC:
                raise InputError(f"{path} is no XDF file, as it does not start with 'XDF:'.")
            yield file, file.seek(0, 2)
    except (OSError, EOFError, zlib.error) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot read {path}: {cause}. Check the name and the file.") from None


def our_header(headers: dict[int, StreamHeader]) -> StreamHeader | None:
    """The signal's header, if our recorder wrote the file."""
    header = headers.get(chunks.SIGNAL)
    # LabRecorder's file of our replay has our description too, but not our layout.
    return header if header and header.own and not header.own.cues else None


def _open(path: Path) -> BufferedIOBase:
    return gzip.open(path) if path.suffix.lower() in (".xdfz", ".gz") else path.open("rb")


def survey(file: BufferedIOBase, size: int) -> tuple[dict[int, StreamHeader], int]:
    """The headers by stream id, and how many bytes are worth reading."""
    texts, whole = {}, len(chunks.MAGIC)
    try:
        for tag, stream, whole in chunks.walk(file, size):
            if tag == chunks.STREAM_HEADER:
                texts[stream] = file.read(whole - file.tell()).decode(errors="replace")
    except ValueError:
        whole = size  # pyxdf can resume after damage, at the next boundary chunk.
    return {stream: StreamHeader(text) for stream, text in texts.items()}, whole


class XdfRecording(Source):
    """A file of our recorder. Markers come where they came in the run, late ones too."""

    markers_decoded = True

    def __init__(
        self,
        path: Path,
        file: BufferedIOBase,
        size: int,
        header: StreamHeader,
        options: SourceOptions,
    ) -> None:
        assert header.own
        header.own = replace(header.own, info=upgrade_info(header.own.info))
        info, self._factors = header.describe(options)
        self._path, self._size, self._count = path, 0, header.count
        samples, ending, damaged = 0, Ending("cut"), False
        try:
            for tag, stream, end in chunks.walk(file, size):
                if (tag, stream) == (chunks.SAMPLES, chunks.SIGNAL):
                    samples += chunks.count_samples(file, end, self._count)
                elif tag == chunks.STREAM_FOOTER:
                    ending = Ending.of_footer(file.read(end - file.tell()))
                self._size = end
        except DAMAGE:
            damaged = True
        if not samples:
            raise InputError(f"{path} holds no samples: its recording ended before the first.")
        warnings = info.warnings
        if damaged:
            seconds = samples / info.sfreq
            warnings += (f"{path.name} is damaged. Its first {seconds:.1f} s are read.",)
        elif ending.early:
            warnings += (ending.text,)
        self.info = replace(info, n_samples=samples, warnings=warnings)
        self._file: BufferedIOBase | None = None

    def events(self) -> Iterator[Event]:
        with _open(self._path) as self._file:
            try:
                yield from self._read(self._file)
            except DAMAGE as error:
                raise InputError(f"{self._path} is damaged ({error}). Use another copy.") from None

    def close(self) -> None:
        if self._file:
            self._file.close()

    def _read(self, file: BufferedIOBase) -> Iterator[Event]:
        stamper, rows = Stamper(self.info.sfreq), bytearray()
        detailed: Marker | None = None

        def release() -> Iterator[Chunk]:
            if rows:
                yield Chunk(to_si(chunks.unpack_signal(bytes(rows), self._count), self._factors))
                rows.clear()

        for tag, stream, end in chunks.walk(file, self._size):
            if tag != chunks.SAMPLES or stream in (chunks.VERDICTS, chunks.NOTICES):
                continue
            if stream == chunks.SIGNAL:
                stamper.count += chunks.count_samples(file, end, self._count)
                rows += file.read(end - file.tell())
                if len(rows) > _BLOCK_BYTES:
                    yield from release()
                continue
            yield from release()
            stamp, text = chunks.unpack_text(file.read(end - file.tell()))
            if not math.isfinite(stamp):
                raise ValueError("a timestamp is no number")
            if stream == chunks.DETAILS:
                detailed = msgspec.convert(json.loads(text), Marker)
            elif stream == chunks.MARKERS:
                # In format 1 there are no details, and the stamps count samples.
                yield detailed or Marker(stamper.sample(stamp), text)
            else:
                yield (gap := msgspec.json.decode(text, type=Gap))
                stamper.skip(gap)
        yield from release()
