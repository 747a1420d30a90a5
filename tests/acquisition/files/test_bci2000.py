"""BCI2000's files."""

import numpy as np
import pytest

from neuroverdict.acquisition.files import source_files
from neuroverdict.base.errors import InputError
from tests.acquisition.files.writing import EEG, NAMES
from tests.acquisition.reading import read


@pytest.mark.parametrize(
    ("version", "number", "gain", "rate"),
    [("", "int16", "0.5", "250"), ("BCI2000V= 1.1 ", "float32", "0.0005mV", "0.25kHz")],
)
def test_bci2000_gives_names_gains_offsets_and_states(tmp_path, version, number, gain, rate):
    rest = (
        f" SourceCh= 3 StatevectorLen= 3 DataFormat= {number}\r\n[ State Vector Definition ] \r\n"
        "Running 1 0 0 0\r\nStimulusCode 16 0 0 1\r\nTargetCode 2 0 2 1\r\n"
        f"[ Parameter Definition ] \r\nSource:Signal float SamplingRate= {rate} 256 % % // Hz\r\n"
        "Source list ChannelNames= 3 Fz Cz Pz % % // names\r\n"
        f"Source floatlist SourceChGain= {{ a b c }} {gain} {gain} {gain} 1 % %\r\n"
        "Source floatlist SourceChOffset= 3 7 7 7 0 % %\r\n\r\n"
    )
    header = f"{version}HeaderLen= {len(version) + len(rest) + 16:5d}{rest}"
    states = np.ones(500, "<u4")
    states[100:120] |= 300 << 1
    states[200:] |= 2 << 17
    signal = np.ascontiguousarray(EEG.T * 2 + 7, number).view("u1")
    frames = np.hstack([signal, states[:, None].view("u1")[:, :3]])
    (path := tmp_path / "a.dat").write_bytes(header.encode() + frames.tobytes())
    found = read(path)
    assert (found.info.names, found.info.sfreq) == (tuple(NAMES), 250)
    assert found.markers == [(100, "300"), (200, "TargetCode:2")]
    np.testing.assert_allclose(found.data * 1e6, EEG, atol=1e-6)
    assert source_files(path) == [path]
    path.write_bytes(header.encode()[:60])
    with pytest.raises(InputError, match="cut short"):
        read(path)
