"""The rule for the rate, and the layouts without a header that rely on it."""

import numpy as np
import pytest

from neuroverdict.acquisition.files.timing import choose_rate
from tests.acquisition.reading import noise, read


def arrivals(rate, count=4000):
    """Stamps that a computer gives to samples which arrive every 20 ms."""
    return 1.7e9 + np.ceil(np.arange(count) / rate * 50) / 50


@pytest.mark.parametrize(
    ("times", "given", "stated", "default", "rate", "warning"),
    [
        (arrivals(250), None, 250, 2000, 250, None),
        (arrivals(500), 500, None, 2000, 500, None),
        (arrivals(255), None, None, 256, 256, None),
        (np.arange(999) / 173.61, None, None, None, 173.61, None),
        (np.arange(999) / 250, None, None, 256, 250, "default is 256 Hz"),
        (arrivals(1000), None, None, 250, 1000, "estimated from its times as 1000 Hz"),
        (arrivals(250.4), None, None, None, 250, "estimated"),
        (arrivals(147), None, None, None, 147, "no usual rate. If you know the true rate"),
        (arrivals(147), 128, None, None, 128, "its times show 147 Hz"),
        (arrivals(1000), None, 250, None, 250, "its times show 1000 Hz"),
        (arrivals(1000), 1000, 250, None, 1000, None),
        (None, None, None, 250, 250, "250 Hz is assumed"),
        (None, 500, None, 250, 500, None),
    ],
)
def test_stated_comes_before_shown_and_shown_before_default(
    times, given, stated, default, rate, warning
):
    found, _, warnings = choose_rate("a.csv", times, given, stated, default)
    assert found == rate
    assert [warning in text for text in warnings] == [True] * bool(warning)


def cyton(path, rate, width=24, kept=slice(None)):
    table = np.zeros((width, 4000))
    table[0], table[1:9], table[9:12] = np.arange(4000) % 256, noise(8, 4000), noise(3, 4000, 1)
    table[22] = arrivals(rate)
    np.savetxt(path, table.T[kept], "%.4f", "\t")
    return path


@pytest.mark.parametrize("options", [{}, {"sfreq": 1000}, {"params": {"board": "cyton"}}])
@pytest.mark.parametrize("width", [23, 24])
def test_a_brainflow_file_old_or_new_has_the_rate_of_its_times(tmp_path, width, options):
    found = read(cyton(tmp_path / "a.csv", 1000, width), **options)
    assert (found.info.sfreq, found.gaps, found.markers) == (1000, [], [])
    np.testing.assert_allclose(found.data * 1e6, noise(8, 4000))


def test_lost_packets_do_not_lower_the_rate(tmp_path):
    found = read(cyton(tmp_path / "a.csv", 250, kept=np.arange(4000) % 5 != 3))
    assert (found.info.sfreq, sum(lost for _, lost in found.gaps)) == (250, 800)


def test_neurositys_counter_markers_and_times_are_no_electrodes(tmp_path):
    rows = (
        f"{k % 25}, {', '.join(map(str, row))}, {'go' * (k == 700)}, {1600000000000 + 4 * k}\n"
        for k, row in enumerate(noise(8, 1000).T)
    )
    (tmp_path / "a.csv").write_text("".join(rows))
    found = read(tmp_path / "a.csv")
    assert [channel.kind for channel in found.info.channels] == ["misc"] + ["eeg"] * 8
    assert (found.info.sfreq, found.markers) == (250, [(700, "go")])


def test_large_counts_are_not_taken_for_times(tmp_path):
    np.savetxt(tmp_path / "a.csv", noise(5, 500).T + 2**31, "%.2f", ",")
    assert len(read(tmp_path / "a.csv", sfreq=250).info.channels) == 5


def test_a_brainflow_file_whose_samples_came_in_bunches_gets_the_rate_of_its_times(tmp_path):
    table = np.zeros((4000, 24))
    table[:, 0], table[:, 1:9] = np.arange(4000) % 256, np.sin(np.arange(4000))[:, None]
    table[:, -2] = arrivals(1000) + np.random.default_rng(0).random(4000) * 1e-5
    np.savetxt(tmp_path / "wifi.csv", table, "%.6f", "\t")
    info = read(tmp_path / "wifi.csv").info
    assert (info.sfreq, [channel.kind for channel in info.channels].count("eeg")) == (1000, 8)
