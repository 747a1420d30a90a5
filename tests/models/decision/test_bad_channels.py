"""Which channels a model's selected features use, and when rebuilt ones forbid a decision."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from sklearn.feature_selection import SelectKBest
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

import neuroverdict as nv
from neuroverdict.models.decision.bad_channels import ChannelUse
from neuroverdict.models.method import Survey, TrainingSet
from neuroverdict.models.montage import Montage
from neuroverdict.models.recipe import parse_recipe
from tests.signals import CAP, make_info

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


@pytest.mark.parametrize(
    ("selected", "counts", "why"),
    [
        ([], {"Cz": 100, "O1": 100}, None),
        ([], {"Cz": 100, "O1": 100, "F3": 30}, "Too many channels are bad"),
        ([{"T8"}], {"T8": 100}, "The model rests on T8"),
        ([{"T8"}], {"T8": 10}, None),
        ([{"T8"}], {"Cz": 100}, None),
        ([{"F3", "Cz"}, {"Pz"}], {"Cz": 100}, "The model rests on Cz"),
        (None, {"Cz": 100}, "The model rests on Cz"),
        (None, {"Cz": 10}, None),
        ([{"FCz"}, {"Pz"}], {"Cz": 100}, None),
    ],
)
def test_what_forbids_a_decision(selected, counts, why):
    montage = Montage(make_info(200.0, CAP).channels)
    method = SimpleNamespace(montage=montage, feature_channels=lambda _: selected)
    reasons = ChannelUse(method, None).obstacles({"accepted": 100, "interpolated": counts})
    assert [str(reason)[: len(why or "")] for reason in reasons] == ([why] if why else [])


@pytest.mark.parametrize(("kept", "reasons"), [("all", 0), (1, 1)])
def test_a_selecting_estimator_does_not_decide_with_a_rebuilt_channel(kept, reasons):
    estimator = make_pipeline(SelectKBest(k=kept), LogisticRegression())
    (method,), _ = parse_recipe("riemann", {}, estimator).settle(
        Survey([make_info(200.0, CAP)], {})
    )
    X = np.random.default_rng(0).normal(size=(10, method.n_features))
    use = ChannelUse(method, method.fit(TrainingSet(X, np.arange(10) % 2, np.arange(10))))
    for name in CAP:
        assert len(use.obstacles({"accepted": 100, "interpolated": {name: 100}})) == reasons
