from dataclasses import replace

import mne
import numpy as np
import pytest

import neuroverdict as nv
from neuroverdict.acquisition.open import open_source
from neuroverdict.models.interpolation import ChannelInterpolator
from neuroverdict.models.montage import choose_montage
from neuroverdict.models.settings import SignalSettings
from tests.signals import CAP, make_info, make_raw, scalp
from tests.support import DATA, needs_data


def interpolator(names=CAP, stream=None):
    return ChannelInterpolator(
        make_info(200.0, names).channels, (), make_info(200.0, stream or names)
    )


@pytest.mark.parametrize("bad", [["Cz"], ["Fp1"], ["T7", "C3", "O2"]])
def test_eeg_is_rebuilt_as_mne_rebuilds_it(bad):
    x, y = np.transpose([channel.position for channel in make_info(200.0, CAP).channels])
    polar = np.hypot(x, y) * np.pi / 2
    points = (
        0.09 * np.c_[np.c_[x, y] * (np.sinc(polar / np.pi) * np.pi / 2)[:, None], np.cos(polar)]
    )
    data = scalp(100)
    raw = make_raw(data.copy(), 200.0, CAP)
    raw.set_montage(
        mne.channels.make_dig_montage(dict(zip(CAP, points, strict=True)), coord_frame="head")
    )
    raw.info["bads"] = bad
    expected = raw.interpolate_bads(origin=(0, 0, 0), verbose="error").get_data(bad)
    np.testing.assert_allclose(interpolator().weights(bad) @ data, expected, atol=1e-12)


@needs_data
def test_real_meg_is_rebuilt_as_mne_rebuilds_it():
    raw = mne.io.read_raw(DATA / "formats/fif/exported4D_linux_raw.fif", verbose="error")
    raw.pick(mne.pick_types(raw.info, meg="mag", ref_meg=False)[:150]).load_data(verbose="error")
    raw.apply_function(lambda row: row - row.mean())
    info, data, rows = open_source(raw, nv.SourceOptions()).info, raw.get_data(), [20, 70]
    ours = (
        ChannelInterpolator(info.channels, (), info).weights([info.names[i] for i in rows]) @ data
    )
    raw.info["bads"] = [raw.ch_names[row] for row in rows]
    theirs = raw.interpolate_bads(mode="fast", origin=(0, 0, 0.04), verbose="error").get_data(rows)
    errors = [np.std(rebuilt - data[rows]) / data[rows].std() for rebuilt in (ours, theirs)]
    assert np.std(ours - theirs) < 0.1 * theirs.std()
    assert errors[0] < min(1.1 * errors[1], 0.5)
    sparse = replace(info, channels=info.channels[::8])
    few = ChannelInterpolator(sparse.channels, (), sparse)
    assert "too few good neighbours" in few.obstacle(sparse.names[:1])


@pytest.mark.parametrize(
    ("names", "bad", "why"),
    [
        (CAP, CAP[::4], "5 of the model's 19 channels are too many"),
        (CAP, ("F7", "F3", "Fz", "Fp1"), "too few good neighbours surround F7, Fp1"),
        (("TP9", "AF7", "AF8", "TP10"), ("AF7",), "too few good neighbours"),
        (("O1", "Oz", "O2", "Pz"), ("Oz",), "too few good neighbours"),
        (tuple(f"E{k}" for k in range(1, 33)), ("E7",), "no position is known for E7"),
    ],
)
def test_the_limits_of_rebuilding_are_stated(names, bad, why):
    assert why in interpolator(names).obstacle(bad)


def test_a_model_on_few_channels_borrows_neighbours_from_the_stream():
    few = ("Fz", "Cz", "Pz")
    borrowing = interpolator(few, CAP)
    assert interpolator(few).obstacle(["Cz"])
    assert not borrowing.obstacle(["Cz"])
    data = scalp(2000)[[CAP.index(name) for name in borrowing.names]]
    truth = data[borrowing.names.index("Cz")]
    assert np.corrcoef(borrowing.weights(["Cz"]) @ data, truth)[0, 1] > 0.85
    assert set(interpolator(CAP, (*CAP, "FCz", "CPz")).names) == set(CAP)


def test_a_few_subjects_with_a_lacking_or_marked_channel_do_not_shrink_the_montage():
    def chosen(odd, count):
        infos = [odd] * count + [make_info(200.0, CAP)] * (8 - count)
        montage, notes = choose_montage(SignalSettings(), infos)
        assert not any(channel.bad for channel in montage.channels)
        return set(CAP) - set(montage.names), bool(notes)

    lacking, whole = make_info(200.0, CAP[1:]), make_info(200.0, CAP)
    marked = replace(whole, channels=(replace(whole.channels[0], bad=True), *whole.channels[1:]))
    assert chosen(lacking, 2) == chosen(marked, 2) == (set(), False)
    assert chosen(lacking, 4) == chosen(marked, 4) == ({"Fp1"}, True)
    assert chosen(make_info(200.0, CAP[8:]), 1) == (set(CAP[:8]), True)
