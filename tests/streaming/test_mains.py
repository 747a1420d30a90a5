import numpy as np
import pytest

from neuroverdict.base.stream import Chunk, Marker
from neuroverdict.streaming.epochs import Epochs, EpochSegmenter
from neuroverdict.streaming.front_end import FrontEnd
from neuroverdict.streaming.mains import MainsDetector
from neuroverdict.streaming.preprocessing import Preprocessing
from neuroverdict.streaming.rejection import Limit
from tests.signals import NAMES, cut_all, make_info, noise, pieces


def hum(frequency, n_times, sfreq):
    return np.sin(2 * np.pi * frequency * np.arange(n_times) / sfreq)


def detected(data, sfreq):
    detector = MainsDetector(np.ones(len(data), bool), sfreq)
    for block in pieces(data, [round(sfreq)]):
        yield from detector.add((block - block[:, :1])[None])


@pytest.mark.parametrize("sfreq", [128.0, 204.8, 1000.0])
@pytest.mark.parametrize("mains", [50.0, 60.0])
def test_strong_hum_is_found_in_a_second_and_weak_hum_in_ten(sfreq, mains):
    n_times = 10 * round(sfreq)
    data, wave = noise(n_times) + 0.02, hum(mains + 0.1, n_times, sfreq)
    assert set(detected(data + 2e-4 * wave, sfreq)) == {mains}
    data[2] += 1e-5 * wave
    assert list(detected(data, sfreq))[-1] == mains


def test_noise_flat_and_missing_channels_hold_no_hum():
    data = noise(120 * 256, 64)
    data[0], data[1] = 0, np.nan
    assert set(detected(data, 256.0)) == {None}


def test_hum_is_taken_out_of_epochs_and_clean_ones_are_left_alone():
    def epochs(data, remove_mains):
        steps = Preprocessing(channels=NAMES, band=(0.1, 30.0), remove_mains=remove_mains)
        segmenter = EpochSegmenter(
            FrontEnd(make_info(256.0)), Epochs({"a": (-0.2, 0.8)}), steps, Limit("off")
        )
        markers = [Marker(sample, "a") for sample in range(300, 2300, 211)]
        return np.array([epoch.data for epoch in cut_all(segmenter, [*markers, Chunk(data)])])

    clean = noise(2560)
    humming, truth = clean + 3e-4 * hum(50.1, 2560, 256), epochs(clean, False)
    np.testing.assert_array_equal(epochs(clean, True), truth)
    before, after = (np.std(epochs(humming, remove) - truth) for remove in (False, True))
    assert after < before / 30
