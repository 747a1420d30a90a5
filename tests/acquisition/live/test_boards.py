"""BrainFlow's real library: the synthetic board, playback, and the Cyton driver on a pty."""

import os
import select
import threading
import time
from contextlib import contextmanager

import numpy as np
import pytest

from neuroverdict.acquisition.live import boards
from neuroverdict.acquisition.live.liblsl import load_pylsl, marker_outlet
from neuroverdict.acquisition.source import SourceOptions
from neuroverdict.base.errors import InputError
from tests.live_support import Seen, live, unique_name

CYTON_VOLTS = 4.5 / 24 / (2**23 - 1)


def test_the_synthetic_board_takes_its_own_markers_and_those_of_lsl():
    name, seen = unique_name(), Seen()
    outlet = marker_outlet(name, local=True)
    with live("brainflow:SYNTHETIC_BOARD", markers=f"lsl:{name}") as source:
        events, clock = source.events(), load_pylsl(True).local_clock
        seen.take(events, lambda: seen.count > 50)
        before = clock()
        source._feed.board.insert_marker(2.0)
        after = clock()
        outlet.push_sample(["before"], before)
        outlet.push_sample(["after"], after)
        seen.take(events, lambda: len(seen.markers) == 3)
    info, at = source.info, {label: sample for sample, label in seen.markers}
    assert (info.sfreq, info.names[:3], info.simulated) == (250, ("Fz", "C3", "Cz"), True)
    assert 1e-6 < seen.data[0].std() < 1e-4
    # The board's thread is paced by sleeping, so its stamps are only as even as the machine's load.
    assert at["before"] - 25 <= at["2"] <= at["after"] + 25


def test_playback_keeps_values_markers_and_losses_and_ends_with_its_file(tmp_path):
    kept = np.r_[0:60, 65:120]
    table = np.zeros((len(kept), 24))
    table[:, 0], table[:, 1], table[:, 22] = kept, kept + 0.5, 1.7e9 + kept / 250
    table[[10, 11, 70], 23] = 3, 3, 1.5
    np.savetxt(file := tmp_path / "cyton.csv", table, "%.6f", "\t")
    with live("brainflow:playback", params={"file": str(file), "master_board": "cyton"}) as source:
        seen = Seen().take(source.events())
    np.testing.assert_allclose(seen.data[0], (kept + 0.5) * 1e-6)
    assert seen.markers == [(10, "3"), (11, "3"), (70, "1.5")]
    assert seen.gaps == [(60, "packets lost", 5)]


@contextmanager
def cyton(numbers):
    """A serial port on which a Cyton sends these packets, each at its time and with its number."""
    master, slave = os.openpty()
    stop = threading.Event()

    def talk():
        waiting, start = list(numbers), None
        while not stop.is_set():
            command = os.read(master, 64) if select.select([master], [], [], 0.004)[0] else b""
            if b"v" in command:
                os.write(master, b"OpenBCI V3 8-16 channel\n$$$")
            if b"b" in command:
                start = time.monotonic() - (waiting[0] if waiting else 0) / 250
            if b"s" in command:
                start = None
            while start and waiting and waiting[0] / 250 < time.monotonic() - start:
                if (number := waiting.pop(0)) < 0:
                    start = None  # It falls silent until it is started again.
                    break
                values = (-number).to_bytes(3, "big", signed=True) * 8
                os.write(master, bytes([0xA0, number % 256]) + values + bytes(6) + b"\xc0")

    thread = threading.Thread(target=talk)
    thread.start()
    try:
        yield os.ttyname(slave)
    finally:
        stop.set()
        thread.join()
        os.close(master)
        os.close(slave)


@pytest.mark.skipif(not hasattr(os, "openpty"), reason="there are no ptys on this system")
def test_the_cyton_driver_loses_packets_falls_silent_and_returns(monkeypatch):
    monkeypatch.setattr(boards, "STALL", 0.8)
    kept = np.r_[0:20, 23:40, 340:360, 616:640, 900:920]
    seen, numbers = Seen(), [*kept[:-20].tolist(), -1, *kept[-20:].tolist()]
    with cyton(numbers) as port, live("brainflow:cyton", params={"serial_port": port}) as source:
        seen.take(source.events(), lambda: seen.count == len(kept))
    np.testing.assert_allclose(seen.data[7], -kept * CYTON_VOLTS, rtol=1e-6)
    assert source.info.names[:2] == ("Fp1", "Fp2")
    assert seen.gaps[:2] == [(20, "packets lost", 3), (37, "packets lost", 300)]
    assert [gap[:2] for gap in seen.gaps[2:]] == [(57, "samples missing"), (81, "reconnected")]
    assert abs(seen.gaps[2][2] - 256) < 64
    assert seen.said("stalled")


def test_every_board_and_preset_is_described():
    shim = boards.load_brainflow()
    for name, number in boards.board_ids(shim).items():
        for preset in shim.BoardShim.get_board_presets(number) if name != "playback_file" else ():
            info = boards.BoardFeed(name, SourceOptions(params={"preset": str(preset)})).info
            layout = shim.BoardShim.get_board_descr(number, preset)
            assert sum(c.kind == "eeg" for c in info.channels) == len(
                layout.get("eeg_channels", ())
            )


@pytest.mark.parametrize(
    ("board", "params", "message"),
    [
        ("streaming", {}, "multicast"),
        ("-2", {}, "multicast"),
        ("cython", {}, "no board 'cython'"),
        ("cyton", {"port": "x"}, "serial_port"),
        ("cyton", {"ip_port": "x"}, "whole number"),
        ("cyton", {"preset": "ancillary"}, "no preset"),
        ("playback", {"file": "x"}, "master_board"),
        ("playback", {"file": "absent.csv", "master_board": "cyton"}, "absent.csv"),
    ],
)
def test_wrong_boards_and_parameters_are_refused_before_anything_starts(board, params, message):
    with pytest.raises(InputError, match=message):
        boards.BoardFeed(board, SourceOptions(params=params))


def test_a_board_that_does_not_start_is_named():
    with pytest.raises(InputError, match=r"cannot start cyton.*serial_port"):
        live("brainflow:cyton")


def test_a_brainflow_library_that_cannot_load_is_named(monkeypatch):
    def refuse():
        raise OSError("wrong architecture")

    monkeypatch.setattr(boards.load_brainflow().BoardControllerDLL, "get_instance", refuse)
    with pytest.raises(InputError, match=r"cannot be loaded \(wrong architecture"):
        live("brainflow:synthetic")
