"""ANT Neuro's files and their pauses."""

import antio
import numpy as np
import pytest

from tests.acquisition.files.writing import EEG, ant
from tests.acquisition.reading import read
from tests.support import cli, json_lines


@pytest.mark.parametrize("suffixes", [(".cnt", ".seg"), (".CNT", ".SEG")])
def test_ants_segments_are_counted_back_from_the_end(tmp_path, suffixes):
    path, _ = ant(tmp_path)
    path = path.rename(path.with_suffix(suffixes[0]))
    rows = "NumberSegments=      3\r\n4.4e+004 0.0e+000 150\r\n4.5e+004 7.2e-003 250\r\n"
    path.with_suffix(suffixes[1]).write_bytes(rows.encode())
    assert read(path).gaps == [(100, 0), (250, 0)]


def test_ant_is_not_read_by_the_call_that_leaks(tmp_path, monkeypatch):
    monkeypatch.delattr(antio.libeep.pyeep, "get_samples_as_buffer")
    np.testing.assert_allclose(read(ant(tmp_path)[0]).data * 1e6, EEG, atol=0.01)


def test_no_line_of_a_run_is_lost_while_its_file_is_read(tmp_path):
    path = ant(tmp_path, np.tile(EEG, 100))[0]
    done = cli(
        "run", path, "--features", "bandpower", "--speed", "max", "--publish", "off", "--json"
    )
    assert [line["seq"] for line in json_lines(done.stdout, "features")] == list(range(1, 400))
