"""ActiView's format, and real sockets on loopback."""

import socket
from contextlib import closing
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from neuroverdict.acquisition.live.biosemi import Parser, pack
from neuroverdict.acquisition.live.liblsl import load_pylsl, marker_outlet
from neuroverdict.acquisition.live.serve_actiview import ActiViewLayout, ActiViewServer
from neuroverdict.acquisition.open import open_source
from neuroverdict.acquisition.source import SourceOptions
from neuroverdict.base.errors import InputError, SourceLostError
from neuroverdict.base.stream import Channel, Chunk, Gap, Marker
from tests.live_support import Scripted, Seen, eeg_info, live, serving, unique_name

MK2, CMS, BATTERY = -(1 << 23), 1 << 20, 1 << 22
OPTIONS = {"sfreq": 100.0, "channels": ("Cz", "Status")}


def spell(values):
    return b"".join(int(value).to_bytes(3, "little", signed=True) for value in np.ravel(values))


def frames(first, stop, status=MK2 | CMS):
    """Each sample holds its own index, in microvolts."""
    return spell(np.column_stack(np.broadcast_arrays(32 * np.arange(first, stop), status)))


@pytest.fixture
def actiview(monkeypatch):
    """A server that sends only once the source is open."""
    monkeypatch.setattr("neuroverdict.acquisition.live.actiview._FIRST_SAMPLE", 0)
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(30)
        yield server, f"actiview:127.0.0.1:{server.getsockname()[1]}"


@given(
    values=st.lists(st.integers(-(2**23), 2**23 - 1), max_size=60),
    channels=st.integers(1, 5),
    cuts=st.lists(st.integers(0, 180), min_size=1),
)
def test_the_parser_gives_the_whole_samples_for_any_chunking_and_truncation(values, channels, cuts):
    data, parser = spell(values)[: max(cuts)], Parser(channels)
    parsed = np.vstack([parser.push(data[a:b]) for a, b in pairwise(sorted([0, *cuts]))])
    whole = len(data) // (3 * channels) * channels
    assert parsed.ravel().tolist() == values[:whole]
    assert pack(parsed) == spell(values[:whole])


def test_triggers_warnings_and_a_connection_that_breaks_mid_sample(actiview):
    server, spec = actiview
    seen = Seen()
    with closing(open_source(spec, SourceOptions(**OPTIONS, trigger_idle=0, timeout=5))) as source:
        events = source.events()
        with server.accept()[0] as link:
            link.sendall(frames(0, 10) + frames(10, 12, MK2 | CMS | 5))
            seen.take(events, lambda: seen.count == 12)
            link.sendall(frames(12, 14, MK2 | CMS | 5) + frames(14, 20, MK2 | BATTERY) + b"\1\2")
        with server.accept()[0] as link:
            link.sendall(frames(20, 30))
            seen.take(events, lambda: seen.count == 30)
    np.testing.assert_allclose(seen.data[0], np.arange(30) * 1e-6)
    assert seen.data[1, 10] == 0x900005
    assert (seen.markers, [gap[:2] for gap in seen.gaps]) == ([(10, "5")], [(20, "reconnected")])
    assert [text[:7] for text in seen.said("warning")[-2:]] == ["CMS is ", "The amp"]
    assert seen.said("resolved") == seen.said("warning")[-2:]
    assert source.info.reference == "CMS"


def test_lsl_markers_land_on_samples_by_their_time_of_arrival(actiview):
    server, spec = actiview
    name, seen = unique_name(), Seen()
    outlet, clock = marker_outlet(name, local=True), load_pylsl(True).local_clock
    with live(spec, **OPTIONS, markers=f"lsl:{name}") as source, server.accept()[0] as link:
        events, sent = source.events(), clock()
        link.sendall(frames(0, 1000))
        seen.take(events, lambda: seen.count == 1000)
        received = clock()
        outlet.push_sample(["a"], sent - 2)
        seen.take(events, lambda: seen.markers)
    assert 798 - (received - sent) * 100 <= seen.markers[0][0] <= 800


def test_a_wrong_channel_count_is_refused_and_not_misread(actiview):
    server, spec = actiview
    with live(spec, sfreq=100.0, channels=("Cz", "Pz", "Status")) as source:
        with server.accept()[0] as link:
            link.sendall(frames(0, 30))
        with pytest.raises(InputError, match="does not send 3 channels"):
            Seen().take(source.events())


def test_an_amplifier_that_returns_in_another_speed_mode_is_lost(actiview):
    server, spec = actiview
    seen = Seen()
    with live(spec, **OPTIONS) as source:
        events = source.events()
        with server.accept()[0] as first:
            first.sendall(frames(0, 50))
            seen.take(events, lambda: seen.count == 50)
        with server.accept()[0] as second:
            second.sendall(frames(50, 100, MK2 | CMS | 1 << 17))
            with pytest.raises(SourceLostError, match="another speed mode"):
                seen.take(events)
    assert seen.count == 50


def test_a_server_that_falls_silent_is_lost_after_the_timeout(actiview):
    with live(actiview[1], device="activetwo", params={"ex": "8"}, timeout=0.3) as source:
        assert (source.info.sfreq, len(source.info.names), source.info.names[0]) == (512, 73, "Fp1")
        with pytest.raises(SourceLostError, match="option `timeout`"):
            Seen().take(source.events())


def test_what_the_user_has_to_state_is_asked_for(actiview):
    _, spec = actiview
    for address, options, message in [
        ("actiview:778", OPTIONS, "HOST:PORT"),
        (spec, {"sfreq": 512.0}, "`channels`"),
        (spec, {**OPTIONS, "params": {"eeg": "999"}}, "eeg=999"),
    ]:
        with pytest.raises(InputError, match=message):
            live(address, **options)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="Nothing answers"):
            live(f"actiview:127.0.0.1:{deaf.getsockname()[1]}", **OPTIONS, timeout=0)


@pytest.mark.windows
def test_a_port_that_is_taken_is_named(actiview):
    server = actiview[0]
    source = Scripted(eeg_info("Cz", n_samples=0), [])
    with pytest.raises(InputError, match=r"already in use\. Choose another --port"):
        ActiViewServer(source, ActiViewLayout(source), server.getsockname()[1])


@pytest.mark.parametrize("reference", [None, "linked ears", "average", "CMS"])
def test_our_replay_carries_values_gaps_and_markers_and_ends_by_itself(reference):
    data = np.random.default_rng(0).normal(0, 1e-4, (2, 20_000))
    labels = [(0, "go"), (50, "1"), (50, "stop"), (10_000, "300"), (19_999, "go")]
    script = [Marker(*label) for label in labels]
    script += [Chunk(data[:, :10_000]), Gap("next file"), Chunk(data[:, 10_000:])]
    recording = Scripted(eeg_info("Cz", "Pz", n_samples=20_000, reference=reference), script)
    server = ActiViewServer(recording, plan := ActiViewLayout(recording), 0)
    options = SourceOptions(sfreq=100.0, channels=("Cz", "Pz", "Status"), trigger_idle=0)
    socket.create_connection(("127.0.0.1", server.port)).close()  # A probe does not use it up.
    with (
        serving(server),
        closing(open_source(f"actiview:127.0.0.1:{server.port}", options)) as ours,
    ):
        seen = Seen().take(ours.events())
    np.testing.assert_allclose(seen.data[:2], data, rtol=0, atol=1e-6 / 64)
    assert ours.info.reference == reference
    assert plan.codes == {"go": 2, "1": 1, "stop": 3, "300": 300}
    assert seen.markers == [(0, "2"), (50, "1"), (52, "3"), (10_000, "300"), (19_999, "2")]
    assert [gap[0] for gap in seen.gaps] == [10_000]
    assert plan.warnings == ["1 markers coincide with others, and are sent just after."]
    assert seen.said("warning") == []


@pytest.mark.parametrize("value", [0.2622, -0.2622, np.nan])
def test_values_that_24_bits_cannot_hold_are_refused_before_serving(value):
    data = np.zeros((2, 300))
    data[1, 250] = value
    with pytest.raises(InputError, match=r"Pz is .* at 2.5 s.*--to lsl"):
        ActiViewLayout(Scripted(eeg_info("Cz", "Pz", n_samples=300), [Chunk(data)]))


def test_channels_that_actiview_cannot_describe_are_refused_or_named():
    info = eeg_info("Cz", n_samples=0)
    other = replace(info, channels=(*info.channels, Channel("Left", "Left", "eog", "V")))
    assert "Left" in ActiViewLayout(Scripted(other, [])).warnings[0]
    with pytest.raises(InputError, match="MEG"):
        ActiViewLayout(Scripted(replace(info, channels=(Channel("A1", "A1", "mag", "T"),)), []))
