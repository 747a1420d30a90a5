"""The report on one recording, as a user waits for it."""

import argparse
import multiprocessing
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import edfio

import neuroverdict as nv
from scripts.bench import tools


def _write_recording(path: Path, minutes: int) -> None:
    """One minute of simulated noise over and over, with an events table beside it."""
    signals = [
        edfio.EdfSignal(row, tools.SFREQ, label=name, physical_dimension="uV")
        for name, row in zip(tools.NAMES, 1e6 * tools.noise(60 * tools.SFREQ), strict=True)
    ]
    minute, header_size = edfio.Edf(signals).to_bytes(), 256 * (len(signals) + 1)
    header = bytearray(minute[:header_size])
    header[236:244] = f"{60 * minutes:<8}".encode()
    with path.open("wb") as file:
        file.writelines([header, *[minute[header_size:]] * minutes])
    rows = (f"{at}\t{'12'[at**2 % 7 == 1]}\n" for at in range(1, 60 * minutes - 1))
    path.with_suffix(".tsv").write_text("onset\ttrial_type\n" + "".join(rows))


def _cost(path: Path, detect: str | None) -> tuple[float, float]:
    """It includes the imports, which the command pays for too."""
    start, options = tools.clock(), nv.SourceOptions(events=path.with_suffix(".tsv"))
    page = path.with_suffix(".html")
    nv.report_recording(path, page, detect=detect, options=options, overwrite=True)
    return tools.clock() - start, tools.peak_megabytes()


def report() -> None:
    """the page on an EDF of 64 channels with a marker a second. Takes its lengths in minutes."""
    parser = argparse.ArgumentParser()
    parser.add_argument("minutes", nargs="*", type=int, default=[3, 30])
    with tempfile.TemporaryDirectory() as folder:
        for minutes in parser.parse_args().minutes:
            _write_recording(path := Path(folder, "noise.edf"), minutes)
            for name, detect in (("plain", None), ("with --detect", "2:1")):
                with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
                    seconds, megabytes = process.submit(_cost, path, detect).result()
                tools.report(f"{minutes} minutes, {name}", f"{seconds:.2f} s, {megabytes:.0f} MB")
