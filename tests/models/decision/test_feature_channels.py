"""Which channels a model's selected features use, for the models of every released format."""

from pathlib import Path

import pytest

import neuroverdict as nv
from neuroverdict.models.feature_channels import measure_feature_channels

FORMATS = Path(__file__).parents[2] / "formats"


def stored(version, method):
    return nv.load_model(FORMATS / version / f"{method}.nvm").ensemble.members[0]


@pytest.mark.parametrize("version", ["v1", "v2"])
@pytest.mark.parametrize("method", ["alpha-wavelet", "coherence-kpls", "erp-mkl", "stockwell-knn"])
def test_a_stored_model_uses_the_channels_that_its_features_are_named_after(version, method):
    model = stored(version, method)
    names, selected = set(model.method.montage.names), model.fitted.summary["selected"]
    named = [names.intersection(text.replace("-", " ").split()) for text in selected]
    assert all(named)
    assert sorted(map(sorted, model.method.feature_channels(model.fitted))) == sorted(
        map(sorted, named)
    )


def test_the_channels_of_a_method_that_does_not_tell_them_are_measured():
    windows, epochs = stored("v2", "coherence-kpls"), stored("v2", "stockwell-knn")
    measured = measure_feature_channels(windows.method, windows.fitted.wanted)
    assert measured == windows.method.feature_channels(windows.fitted)
    measured = measure_feature_channels(epochs.method, epochs.fitted.wanted)
    assert set().union(*measured) == set().union(*epochs.method.feature_channels(epochs.fitted))
