"""FIF and EEGLAB files, whole and damaged."""

import mne
import numpy as np
import pytest
from scipy.io import savemat

from neuroverdict.base.errors import InputError
from tests.acquisition.files.writing import EEG, NAMES, cells, curry, records
from tests.acquisition.reading import make_raw, noise, read


def test_fif_gives_its_description_its_crop_and_its_joins(tmp_path, capsys):
    parts = [make_raw(annotations=[(3.0, "go")]).crop(1, 5.99) for _ in range(2)]
    raw = mne.concatenate_raws(parts, verbose="error")
    raw.info["description"] = "Simulated, device=qsi"
    raw.save(tmp_path / "a.fif", fmt="double", verbose="error")
    ours = read(tmp_path / "a.fif")
    assert (ours.info.simulated, ours.info.device, ours.warnings) == (True, "qsi", "")
    assert [sample for sample, label in ours.markers if label == "go"] == [200, 700]
    assert ours.gaps == [(500, 0)]
    np.testing.assert_array_equal(ours.data, raw.get_data())
    assert read(tmp_path / "a.fif", device="comet").info.device == "comet"
    assert not read(make_raw()).info.simulated
    assert not capsys.readouterr().out


@pytest.mark.parametrize("share", [0.01, 0.3, 0.9])
def test_a_truncated_fif_is_refused(tmp_path, share):
    make_raw(5000).save(path := tmp_path / "a_raw.fif", verbose="error")
    path.write_bytes(path.read_bytes()[: round(share * path.stat().st_size)])
    with pytest.raises(InputError, match=r"a_raw\.fif"):
        read(path)


def test_a_file_of_averages_gives_an_epoch_for_each(tmp_path):
    info, values = mne.create_info(["Fz", "Cz"], 100.0, "eeg"), noise(6, 101) * 1e-6
    averages = [
        mne.EvokedArray(values[:2], info, -0.2, "standard"),
        mne.EvokedArray(values[2:4], info, -0.2, "standard", kind="standard_error"),
        mne.EvokedArray(values[4:], info, -0.2, "deviant"),
    ]
    mne.write_evokeds(path := tmp_path / "a-ave.fif", averages, verbose="error")
    found = read(path)
    assert (found.markers, found.gaps) == ([(20, "standard"), (121, "deviant")], [(101, 0)])
    np.testing.assert_allclose(found.data, np.hstack([values[:2], values[4:]]), rtol=1e-6)
    assert read(averages[2]).markers == [(20, "deviant")]
    averages[2].crop(0, 0.5)
    mne.write_evokeds(path, averages, overwrite=True, verbose="error")
    with pytest.raises(InputError, match="averages of different spans"):
        read(path)


def write_brainvision(path, units):
    """A file in which each channel holds the number 2, in its own unit."""
    np.full((200, len(units)), 2, "<f4").tofile(path.with_suffix(".eeg"))
    channels = [f"Ch{n}={name},,1,{unit}" for n, (name, unit) in enumerate(units.items(), 1)]
    lines = [
        "Brain Vision Data Exchange Header File Version 1.0",
        *("[Common Infos]", "Codepage=UTF-8", f"DataFile={path.stem}.eeg", "DataFormat=BINARY"),
        *("DataOrientation=MULTIPLEXED", f"NumberOfChannels={len(units)}"),
        *("SamplingInterval=10000", "[Binary Infos]", "BinaryFormat=IEEE_FLOAT_32"),
        *("[Channel Infos]", *channels),
    ]
    path.write_text("\n".join(lines) + "\n", "utf-8")
    return path


def test_the_option_unit_concerns_the_values_that_brainvision_stores(tmp_path):
    path = write_brainvision(tmp_path / "a.vhdr", {"Fz": "µV", "Cz": "nV", "Pz": "V", "Aux1": "µV"})
    found = read(path)
    np.testing.assert_allclose(found.data[:, 0], [2e-6, 2e-9, 2, 2e-6])
    assert [channel.unit for channel in found.info.channels] == ["V"] * 4
    np.testing.assert_allclose(read(path, unit="mV").data, 2e-3)
    assert read(path, device="magnes").info.channels[0].kind == "eeg"
    with pytest.raises(InputError, match="fits none of the brain channels"):
        read(path, unit="fT")


@pytest.mark.parametrize("unit", ["µS", "°C", "n/a", "kV", "0", "-6", "%", "furlongs"])
def test_a_brainvision_channel_in_an_odd_unit_is_no_eeg(tmp_path, unit):
    found = read(write_brainvision(tmp_path / "a.vhdr", {"Fz": "µV", "Cz": unit}), unit="mV")
    assert [channel.kind for channel in found.info.channels] == ["eeg", "misc"]
    np.testing.assert_allclose(found.data[0], 2e-3)


@pytest.mark.parametrize("stated", ["uV", "mV", "V"])
def test_the_option_unit_concerns_the_values_that_curry_stores(tmp_path, stated):
    path, _ = curry(tmp_path)
    header = path.with_suffix(".cdt.dpa")
    header.write_text(header.read_text().replace("DataUnit = uV", f"DataUnit = {stated}"))
    np.testing.assert_allclose(read(path, unit="mV").data, EEG * 1e-3, rtol=1e-6)
    factor = {"uV": 1e-6, "mV": 1e-3, "V": 1}[stated]
    np.testing.assert_allclose(read(path).data, EEG * factor, rtol=1e-6)


def test_an_eeglab_epoch_is_labelled_by_its_event_at_time_zero(tmp_path):
    inside = [
        [("cue", -100), ("tone", 0), ("press", 200)],
        [("tone", 0), (7.0, 100)],
        [("tone", 0), ("tone", 300)],
    ]
    events = [(kind, 100 * n + 21 + ms / 10) for n, each in enumerate(inside) for kind, ms in each]
    epochs = [tuple(cells(*column) for column in zip(*each, strict=True)) for each in inside]
    fields = {"nbchan": 3, "trials": 3, "pnts": 100, "srate": 100, "xmin": -0.2, "xmax": 0.79}
    fields |= {"data": EEG[:, :300].reshape(3, 100, 3), "chanlocs": records("labels", *zip(NAMES))}
    fields |= {"event": records("type latency", *events)}
    savemat(
        tmp_path / "a.set", {"EEG": fields | {"epoch": records("eventtype eventlatency", *epochs)}}
    )
    found = read(tmp_path / "a.set")
    assert found.markers[:4] == [(10, "cue"), (20, "tone"), (40, "press"), (120, "tone")]
    assert found.markers[4:] == [(130, "7"), (220, "tone")]
    assert found.aliases["tone"] == {"cue/tone/press", "tone/7.0", "tone/tone"}
    assert found.aliases["7"] == {"7.0"}
    assert "1 events" in found.warnings
