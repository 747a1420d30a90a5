"""Matrices and EEGLAB's structures in MATLAB files."""

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from neuroverdict.acquisition.files.matlab import check_matlab_size
from neuroverdict.acquisition.tables import packed
from neuroverdict.base.errors import InputError
from tests.acquisition.files.writing import CONDITIONS, EEG, GAPS, NAMES, TRIALS, cells, records
from tests.acquisition.reading import read


@pytest.mark.parametrize(
    ("variables", "markers", "gaps"),
    [
        ({"x": EEG.T, "Fs": 250, "channels": NAMES, "t": np.arange(500)}, [], []),
        (
            {"x": EEG / 1e6, "fs": 250, "labels": cells(*NAMES), "trig": np.eye(500)[9]},
            [(9, "1")],
            [],
        ),
        (
            {
                "EEG": {
                    "data": EEG,
                    "srate": 250,
                    "chanlocs": records("labels", *zip(NAMES)),
                    "event": records("type latency", (3.0, 10.0), ("boundary", 100.5)),
                }
            },
            [(9, "3"), (100, "boundary")],
            [(100, 0)],
        ),
        (
            {
                "d": {
                    "trial": cells(EEG[:, :200], EEG[:, 200:]),
                    "label": cells(*NAMES),
                    "fsample": 250,
                }
            },
            [],
            [(200, 0)],
        ),
    ],
    ids=["plain", "volts", "eeglab", "fieldtrip"],
)
def test_a_matlab_file_gives_its_matrix_with_the_rate_and_the_names(
    tmp_path, variables, markers, gaps
):
    savemat(tmp_path / "a.mat", variables)
    found = read(tmp_path / "a.mat")
    assert (found.info.names, found.info.sfreq, found.warnings) == (tuple(NAMES), 250, "")
    assert (found.markers, found.gaps) == (markers, gaps)
    np.testing.assert_allclose(found.data, EEG * 1e-6)


def test_of_two_matrices_one_must_be_chosen_and_unread_events_are_named(tmp_path):
    savemat(path := tmp_path / "a.mat", {"before": EEG, "after": -EEG, "events": [[9, 1], [20, 2]]})
    with pytest.raises(InputError, match="variable=NAME` from: before, after"):
        read(path, sfreq=250)
    found = read(path, sfreq=250, params={"variable": "after"})
    np.testing.assert_allclose(found.data, EEG * -1e-6)
    assert "not read: events" in found.warnings


def test_eeglabs_epochs_in_a_matlab_file_are_parted(tmp_path):
    events = records("type latency", *((label, at + 1.0) for at, label in CONDITIONS))
    fields = {"data": np.stack(TRIALS, axis=2), "pnts": 125, "srate": 250, "event": events}
    savemat(tmp_path / "a.mat", {"EEG": fields})
    found = read(tmp_path / "a.mat")
    assert (found.markers, found.gaps) == (CONDITIONS, GAPS)


def test_a_matlab_file_is_limited_by_the_sizes_that_it_states(tmp_path, monkeypatch):
    with h5py.File(path := tmp_path / "a.mat", "w", userblock_size=512) as file:
        file.create_dataset("x", (64, 10**7), "f8", compression="gzip")
    with pytest.raises(InputError, match="more than 2,048 MB"):
        read(path)
    savemat(path, {"a": np.zeros(10**5), "b": np.zeros(10**5)}, do_compression=True)
    check_matlab_size(path)
    monkeypatch.setattr(packed.check_size, "__defaults__", (2**20, None))
    with pytest.raises(InputError, match="more than 1 MB"):
        read(path)
