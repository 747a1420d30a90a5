"""FieldTrip's structures in MATLAB files."""

import numpy as np
import pytest
from scipy.io import savemat

from neuroverdict.base.errors import InputError
from tests.acquisition.files.writing import NAMES, TIME, TRIALS, assert_epochs, cells
from tests.acquisition.reading import noise, read


@pytest.mark.parametrize(
    "fields",
    [
        {"trial": cells(*TRIALS), "time": cells(*[TIME] * 4), "fsample": 250},
        {"trial": cells(*TRIALS), "time": cells(*[TIME] * 4), "hdr": {"Fs": 1000}},
        {"trial": np.stack(TRIALS), "time": TIME, "avg": np.mean(TRIALS, axis=0)},
    ],
    ids=["raw", "resampled", "timelock"],
)
def test_fieldtrips_trials_are_labelled_from_trialinfo(tmp_path, fields):
    # A real structure's table of coils is often larger than its signal.
    shared = {
        "label": cells(*NAMES),
        "trialinfo": [[1], [2], [2], [1]],
        "grad": {"tra": np.eye(60)},
    }
    savemat(tmp_path / "a.mat", {"data": fields | shared})
    assert_epochs(found := read(tmp_path / "a.mat"))
    assert found.warnings == ""


def test_fieldtrips_header_gives_each_channel_its_kind_and_its_unit(tmp_path):
    header = {
        "label": cells("dropped", "MEG0111", "MEG0112", "MLC11", "Cz"),
        "chantype": cells("eeg", "megmag", "megplanar", "meggrad", "eeg"),
        "chanunit": cells("V", "T", "T/m", "unknown", "uV"),
    }
    values, scales = noise(5, 125), np.array([[1e-14], [1e-13], [1e-14], [1], [1]])
    fields = {"label": cells(*header["label"][1:], "SCLK01"), "trial": cells(values * scales)}
    savemat(tmp_path / "a.mat", {"data": fields | {"time": cells(TIME), "hdr": header}})
    found = read(tmp_path / "a.mat")
    assert [c.kind for c in found.info.channels] == ["mag", "grad", "mag", "eeg", "misc"]
    np.testing.assert_allclose(found.data[:4], values[:4] * [[1e-14], [1e-13], [1e-14], [1e-6]])


def test_of_a_cell_of_fieldtrip_structures_one_must_be_chosen(tmp_path):
    made = [{"label": cells(*NAMES), "trial": trial, "time": TIME} for trial in TRIALS[:2]]
    savemat(path := tmp_path / "a.mat", {"data": cells(*made)})
    with pytest.raises(InputError, match=r"from: data\{1\}.trial, data\{2\}.trial"):
        read(path)
    np.testing.assert_allclose(
        read(path, params={"variable": "data{2}.trial"}).data * 1e6, TRIALS[1]
    )
