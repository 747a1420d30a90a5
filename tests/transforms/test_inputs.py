"""What all three transforms take and refuse."""

import doctest
import importlib
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest

from neuroverdict import InputError
from neuroverdict.transforms import Morlet, Stockwell, Welch
from tests.signals import noise

every_transform = pytest.mark.parametrize("kind", [Welch, Stockwell, Morlet])


@every_transform
def test_any_leading_axes_and_integers_are_taken_and_left_unchanged(kind):
    data = np.round(noise(400) * 1e7)
    before, expected = data.copy(), kind(100, [10, 20]).push(data)
    np.testing.assert_array_equal(data, before)
    np.testing.assert_allclose(kind(100, [10, 20]).push(data[0].astype(int).tolist()), expected[0])
    np.testing.assert_allclose(kind(100, [10, 20]).push(data.reshape(2, 2, -1))[1], expected[2:])


@every_transform
def test_memory_does_not_grow_with_the_signal(kind):
    transform, chunk = kind(100, [10]), noise(130, 16)
    tracemalloc.start()
    for _ in range(200):
        transform.push(chunk)
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert held < 30 * chunk.nbytes


@every_transform
@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        (noise(50, 3), r"earlier data had shape \(4, n_times\)"),
        (np.full((4, 50), np.nan), "NaN"),
        (noise(50) * 1j, "real numbers"),
        ([[1, 2], [3]], "real numbers"),
        ("EEG", "real numbers"),
        (1.0, "single number"),
    ],
)
def test_a_bad_chunk_is_refused_and_changes_nothing(kind, bad, cause):
    spoilt, clean = kind(100, [10]), kind(100, [10])
    for transform in (spoilt, clean):
        transform.push(noise(50))
    with pytest.raises(InputError, match=cause):
        spoilt.push(bad)
    np.testing.assert_array_equal(spoilt.push(noise(300)), clean.push(noise(300)))


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: Welch("256"), "sfreq"),
        (lambda: Morlet(np.nan, [10]), "sfreq"),
        (lambda: Stockwell(-1, [10]), "sfreq"),
        (lambda: Welch(100, [10, 51]), "51 Hz"),
        (lambda: Morlet(100, [0, 10]), "0 Hz does not"),
        (lambda: Morlet(100, []), "one or more"),
        (lambda: Stockwell(100, None), "freqs"),
        (lambda: Welch(100, n_per_seg=0.5), "n_per_seg"),
        (lambda: Welch(100, n_overlap=100), "n_overlap .* 0 to 99"),
        (lambda: Welch(100, window="square wave"), "window"),
        (lambda: Welch(100, window=1.0), "window"),
        (lambda: Welch(100, max_windows=0), "max_windows"),
        (lambda: Welch(100, pairs=[0, 1, 2]), "pairs"),
        (lambda: Welch(100, pairs=[(0, 4)]).push(noise(5)), "row 4"),
        (lambda: Welch(100).coherence, r"pairs=\["),
        (lambda: Welch(100).add(noise(99)), "use push"),
        (lambda: Stockwell(100, [10]).transform(noise(99)), "n_per_seg = 100"),
        (lambda: Stockwell(100, [10], dtype=int), "dtype"),
        (lambda: Morlet(100, [10], decim=1.5), "decim"),
        (lambda: Morlet(100, [10, 20], [3, 4, 5]), "n_cycles"),
        (lambda: Morlet(100, [10], 0), "n_cycles"),
        (lambda: Morlet(100, [1e-9]), "longest wavelet"),
    ],
)
def test_a_bad_argument_is_named(call, cause):
    with pytest.raises(InputError, match=cause):
        call()


@every_transform
def test_the_example_in_the_docstring_is_right(kind):
    result = doctest.testmod(importlib.import_module(kind.__module__))
    assert result.attempted
    assert not result.failed


def test_the_package_loads_the_transforms_only_when_they_are_asked_for():
    script = (
        "import sys, neuroverdict as nv; print('numpy' in sys.modules, end=' '); "
        "print(nv.transforms.Welch.__name__, 'mne' in sys.modules or 'sklearn' in sys.modules)"
    )
    assert (
        subprocess.check_output([sys.executable, "-c", script]).split()
        == b"False Welch False".split()
    )
