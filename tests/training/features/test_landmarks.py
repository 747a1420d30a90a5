"""One person's signal under two names."""

from itertools import combinations

import numpy as np
import pytest

import neuroverdict as nv
from neuroverdict.training.features.landmarks import LandmarkFinder
from tests import real_people as real
from tests.signals import NAMES, chunks, make_info, make_raw, noise
from tests.support import needs_data

COPIES = {
    "another gain and precision": lambda data: make_raw((35 * data).astype("f4"), 128),
    "a coarser format": lambda data: make_raw(np.round(data, 7), 128),
    "a later start": lambda data: make_raw(data[:, 555:], 128),
    "another order of channels": lambda data: make_raw(data[::-1], 128, NAMES[::-1]),
}


def people():
    raws = [make_raw(noise(40 * 128, seed=seed), 128) for seed in range(8)]
    return [{"subject": f"s{i}", "label": i % 2, "path": raw} for i, raw in enumerate(raws)]


def landmarks(data, sfreq, names=NAMES, sizes=(1000,)):
    finder = LandmarkFinder(make_info(sfreq, names))
    for chunk in chunks(data, sizes):
        finder.push(chunk)
    return set(finder.result())


@pytest.mark.parametrize("change", COPIES)
def test_a_copy_is_refused_in_training_and_named_in_a_prediction(change, tmp_path):
    rows = people()
    copy = {"subject": "twin", "label": 0, "path": COPIES[change](rows[3]["path"].get_data())}
    with pytest.raises(nv.InputError, match=r"listed twice, for these subjects: s3 and twin\."):
        nv.evaluate([*rows, copy])
    nv.train(rows).save(tmp_path / "a.nvm")
    new = {"subject": "new", "label": 1, "path": make_raw(noise(40 * 128, seed=99), 128)}
    result = nv.predict([copy, new], tmp_path / "a.nvm")
    assert any("1 of these 2 subjects: twin." in text for text in result.warnings)
    table = nv.features([*rows, copy], "riemann")
    assert any("for these subjects: s3 and twin." in text for text in table.attrs["warnings"])


def test_chunking_changes_no_landmark():
    data = noise(30 * 250)
    assert landmarks(data, 250, sizes=(1, 77, 5000)) == landmarks(data, 250) != set()


def test_hum_and_calibration_pulses_make_no_two_people_alike():
    times = np.arange(60 * 256) / 256
    for shared in (np.sin(2 * np.pi * 50 * times), np.sign(np.sin(2 * np.pi * times))):
        first, second = (landmarks(shared + noise(len(times), seed=s), 256) for s in (0, 1))
        assert not first & second


@needs_data
@pytest.mark.slow
def test_no_two_real_people_share_a_landmark():
    raws = [row["path"] for cohort in real.RESTING for row in real.resting(cohort)]
    found = [landmarks(raw.get_data(), raw.info["sfreq"], raw.ch_names) for raw in raws]
    assert min(map(len, found)) > 20
    assert not any(first & second for first, second in combinations(found, 2))
