"""BrainFlow's real library: the synthetic board, playback, and the Cyton driver on a pty."""

import json
import os
import select
import subprocess
import sys
import threading
import time
from contextlib import closing, contextmanager
from importlib.resources import files
from itertools import pairwise
from types import SimpleNamespace
from unittest.mock import Mock

import numpy as np
import pytest

from neuroverdict.acquisition.live import board_layouts, boards, clocks
from neuroverdict.acquisition.live.liblsl import load_pylsl, marker_outlet
from neuroverdict.acquisition.live.markers import marker_readers
from neuroverdict.acquisition.live.threaded import LiveSource
from neuroverdict.acquisition.open import open_source
from neuroverdict.acquisition.source import SourceOptions
from neuroverdict.base.errors import InputError
from tests.live_support import Seen, live, unique_name
from tests.support import cli, wait_until

CYTON_VOLTS = 4.5 / 24 / (2**23 - 1)
TICK = 1 / 64


def test_the_synthetic_board_takes_its_own_markers_and_those_of_lsl():
    name, seen = unique_name(), Seen()
    outlet = marker_outlet(name, local=True)
    feed = boards.BoardFeed("SYNTHETIC_BOARD", options := SourceOptions(markers=f"lsl:{name}"))
    readers = marker_readers(options)
    feed.start()
    with closing(LiveSource(feed, readers, timeout=30)) as source:
        events, clock = source.events(), load_pylsl(True).local_clock
        seen.take(events, lambda: seen.count > 50)
        before = clock()
        feed.board.insert_marker(2.0)
        after = clock()
        outlet.push_sample(["before"], before)
        outlet.push_sample(["after"], after)
        seen.take(events, lambda: len(seen.markers) == 3)
    info, at = source.info, {label: sample for sample, label in seen.markers}
    assert (info.sfreq, info.names[:3], info.simulated) == (250, ("Fz", "C3", "Cz"), True)
    assert 1e-6 < seen.data[0].std() < 1e-4
    # The board's thread is paced by sleeping, so its stamps are only as even as the machine's load.
    assert at["before"] - 25 <= at["2"] <= at["after"] + 25


@pytest.mark.windows
@pytest.mark.parametrize("name", ["cyton.csv", "pü.csv"])
def test_playback_keeps_values_markers_and_losses_and_ends_with_its_file(tmp_path, name):
    kept = np.r_[0:60, 65:120]
    table = np.zeros((len(kept), 24))
    table[:, 0], table[:, 1], table[:, 22] = kept, kept + 0.5, 1.7e9 + kept / 250
    table[[10, 11, 70], 23] = 3, 3, 1.5
    np.savetxt(file := tmp_path / name, table, "%.6f", "\t")
    with live("brainflow:playback", params={"file": str(file), "master_board": "cyton"}) as source:
        seen = Seen().take(source.events())
    np.testing.assert_allclose(seen.data[0], (kept + 0.5) * 1e-6)
    assert seen.markers == [(10, "3"), (11, "3"), (70, "1.5")]
    assert seen.gaps == [(60, "packets lost", 5)]


def played(folder, board, table, **options):
    """Send a table of (n_times, n_rows) through BrainFlow's playback board."""
    np.savetxt(file := folder / "table.csv", table, "%.17g", "\t")
    params = {"file": str(file), "master_board": board}
    with closing(open_source("brainflow:playback", SourceOptions(params=params, **options))) as s:
        return s.info, Seen().take(s.events())


def test_a_muses_losses_are_counted_once_although_its_stamps_hide_them(tmp_path):
    kept = np.r_[0:4, 5:9, 23:27]
    arrivals = 1.7e9 + np.r_[-1, kept] * 12 / 256
    table = np.random.default_rng(0).normal(0, 10, (12 * len(kept), 8))
    table[:, 0], table[:, 7] = np.repeat((65530 + kept) % 2**16, 12), 0
    table[:, 6] = np.concatenate([np.linspace(a, b, 13)[1:] for a, b in pairwise(arrivals)])
    _, seen = played(tmp_path, "muse_2", table)
    assert seen.gaps == [(48, "packets lost", 12), (96, "packets lost", 168)]


@pytest.mark.parametrize("running", [True, False], ids=["blocks run on", "blocks start again"])
def test_an_athenas_losses_are_counted_from_either_byte_of_its_number(tmp_path, running):
    sizes = np.random.default_rng(0).integers(1, 5, 70) if running else np.full(70, 3)
    packets = np.repeat(np.arange(70), 2 * sizes)
    blocks = (240 + np.arange(len(packets)) // 2) % (256 if running else 3)
    table = np.random.default_rng(0).normal(0, 10, (len(packets), 11))
    table[:, 0], table[:, 10] = (packets + 220) % 256 << 8 | blocks, 0
    table[:, 9] = 1.7e9 + np.arange(len(packets)) / 256
    kept = ~np.isin(packets, [30, *range(45, 55)])
    gaps = played(tmp_path, "muse_s_athena", table[kept])[1].gaps
    assert [lost for _, _, lost in gaps] == [2 * sizes[30], 2 * sizes[45:55].sum()]


@pytest.mark.parametrize("names", [None, ("Fp1", "Fp2", "C3", "C4", "P3", "P4", "O1", "O2")])
def test_ant_neuro_gives_volts_and_its_hardware_trigger(tmp_path, names):
    table = np.zeros((300, 14))
    table[:, 1:9] = np.random.default_rng(0).normal(0, 2e-5, (300, 8))
    table[:, 12], table[100:104, 11], table[200:204, 11] = 1.7e9 + np.arange(300) / 512, 7, 130
    info, seen = played(tmp_path, "ant_neuro_ee_430", table, channels=names)
    np.testing.assert_allclose(seen.data[:8], table[:, 1:9].T)
    assert [channel.kind for channel in info.channels] == ["eeg"] * 8 + ["stim"]
    assert seen.markers == [(100, "7"), (200, "130")]
    assert "packets" not in str(seen.gaps)


def test_stamps_in_milliseconds_are_played_and_timed_as_seconds(tmp_path):
    table = np.random.default_rng(0).normal(0, 10, (64, 12))
    table[:, 0], table[:, 10], table[:, 11] = np.arange(64), 1.7e12 + np.arange(64) / 0.256, 0
    assert played(tmp_path, "crown", table)[1].count == 64
    feed = boards.BoardFeed("crown", SourceOptions())
    feed.board = Mock(get_board_data=lambda preset: table.T)
    feed.start()
    *_, block = feed.read()
    np.testing.assert_allclose(block.stamps - 1.7e9, np.arange(64) / 256, atol=1e-6)


def test_the_offset_of_unix_time_is_exact_although_it_ticks_as_on_windows(monkeypatch):
    now, shift = [100.0], [1.7e9]

    def precise():
        now[0] += 1e-5
        return now[0]

    coarse = SimpleNamespace(perf_counter=precise, time=lambda: (now[0] + shift[0]) // TICK * TICK)
    monkeypatch.setattr(clocks, "time", coarse)
    clock = clocks.UnixClock()
    for step in range(40):
        now[0] += 0.7777
        shift[0] += 3600 * (step == 30)
        assert clock.offset() == pytest.approx(-shift[0], abs=1e-4, rel=0)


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
@pytest.mark.slow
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


@pytest.mark.parametrize(
    ("board", "params", "restarts"),
    [
        ("muse_2", {}, False),
        ("ganglion", {"serial_port": "COM3"}, False),
        ("muse_2", {"serial_number": "Muse-0A1B"}, True),
        ("ganglion", {"serial_port": "COM3", "mac_address": "d2:b4:11:81:48:ad"}, True),
    ],
)
def test_a_silent_board_is_started_again_only_if_it_is_named(board, params, restarts, monkeypatch):
    monkeypatch.setattr(boards, "STALL", 0.01)
    feed = boards.BoardFeed(board, SourceOptions(params=params))
    feed.board = Mock(get_board_data=lambda preset: np.empty((1, 0)))
    feed.start()
    first = wait_until(lambda: next(feed.read(), None))
    assert (feed.board.prepare_session.call_count > 1) == restarts
    assert first.reason == "reconnected" if restarts else "mac_address" in first.text


def test_every_board_and_preset_is_described():
    shim = boards.load_brainflow()
    for name, number in board_layouts.board_ids(shim).items():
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


def test_brainflow_loads_without_pkg_resources():
    script = (
        "import sys; sys.modules['pkg_resources'] = None\n"
        "from neuroverdict.acquisition.live.board_layouts import board_layout\n"
        "print(board_layout('cyton').sfreq)"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "250.0"


def test_a_brainflow_library_that_cannot_load_is_named(monkeypatch):
    def refuse():
        raise OSError("wrong architecture")

    monkeypatch.setattr(boards.load_brainflow().BoardControllerDLL, "get_instance", refuse)
    with pytest.raises(InputError, match=r"cannot be loaded \(wrong architecture.*--no-deps"):
        live("brainflow:synthetic")


@pytest.mark.parametrize("board", ["ganglion", "ganglion_native"])
def test_a_ganglion_is_asked_for_its_firmware_unless_the_user_names_it(board):
    for params, expected in (({}, "fw:auto"), ({"other_info": "fw:2"}, "fw:2")):
        feed = boards.BoardFeed(board, SourceOptions(params=params))
        assert json.loads(feed.board.input_json)["other_info"] == expected


@pytest.mark.windows
def test_brainflows_own_reason_is_quoted(tmp_path):
    with pytest.raises(InputError, match=r'log says: ".*correct port name'):
        live("brainflow:cyton", params={"serial_port": str(tmp_path / "absent")})


@pytest.mark.windows
def test_a_board_is_listed_only_if_brainflows_library_has_its_driver():
    listed = json.loads(cli("sources", "--local", "--json").stdout)["brainflow"]
    names = {"linux": "libBoardController.so", "darwin": "libBoardController.dylib"}
    library = files("brainflow") / "lib" / names.get(sys.platform, "BoardController.dll")
    drivers = {"brainbit": "BrainBit", "unicorn": "UnicornBoard", "gforce_pro": "GforcePro"}
    for board, driver in drivers.items():
        assert (board in listed) == (
            f"{driver} doesnt support".encode() not in library.read_bytes()
        )


@pytest.mark.parametrize("ahead", [0.8, -0.3, 4000])
def test_a_marker_lands_on_its_sample_whatever_a_crowns_clock_says(monkeypatch, ahead):
    sent, start = [0], time.perf_counter()

    def table(preset):
        numbers = np.arange(sent[0], int((time.perf_counter() - start) * 256))
        sent[0] += len(numbers)
        rows = np.zeros((12, len(numbers)))
        rows[0], rows[10] = numbers, 1000 * (unix + ahead + numbers / 256)
        return rows

    unix, feed = time.time(), boards.BoardFeed("crown", SourceOptions())
    monkeypatch.setattr(feed, "board", Mock(get_board_data=table))
    feed.start()
    with closing(LiveSource(feed, [], 30)) as source:
        events, seen = source.events(), Seen()
        seen.take(events, lambda: seen.count > 256)
        source.mark("tone", start + 200 / 256)
        seen.take(events, lambda: seen.markers)
    assert seen.markers == [(pytest.approx(200, abs=5), "tone")]


def test_a_devices_clock_is_followed_as_it_drifts_and_when_it_is_set():
    clock, delays = clocks.ArrivalClock(), np.random.default_rng(0).exponential(0.02, 6000)
    for step, delay in enumerate(delays):
        now = step / 10
        ahead = 1e-4 * now + 3 * (now >= 200) - 7 * (now >= 400)
        offset = clock.offset(now + ahead, now + delay)
        if now % 200 > 2:
            assert offset == pytest.approx(-ahead, abs=0.01)
