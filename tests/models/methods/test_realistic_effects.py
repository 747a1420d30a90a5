"""Each method recovers a simulated effect that is no larger than those in the papers."""

import numpy as np
import pytest
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import cross_val_predict

import neuroverdict as nv
from neuroverdict.acquisition.simulator import open_simulated
from neuroverdict.acquisition.simulator.studies import STUDIES
from neuroverdict.models.methods import METHODS
from tests.cohorts import QUICK
from tests.models.classifier import MethodClassifier
from tests.models.methods.support import features, settled

SUBJECTS = 100
RESTING = ("T7", "P3", "F3", "F4", "Fz", "Cz")
# For each method: the channels that are recorded, for how many seconds, and the settings.
SMALL = {
    "riemann": (RESTING, 20, {}),
    "coherence-kpls": (RESTING, 20, {"channels": "all", "widths": "1,2"}),
    "stockwell-knn": (("F2", "Pz"), 76, {"counts": "all", "reference": "recorded"}),
    "erp-linear": (("Fz", "Cz", "Pz"), 100, {"events": "auditory/target"}),
    "erp-mkl": (("Fz", "Cz", "Pz"), 100, QUICK["erp-mkl"][0] | {"forests": 20}),
    "alpha-wavelet": (("T7", "T8", "Fz", "Cz", "O1", "O2"), 60, {}),
    "spectral-logistic": (RESTING, 22, {}),
}


def person(method, seed, patient):
    channels, seconds, _ = SMALL[method]
    params = {"method": method, "seed": str(seed), "seconds": str(seconds)}
    params["effect"] = "realistic" if patient else "0"
    options = nv.SourceOptions(params=params, sfreq=128, channels=channels)
    device = STUDIES[method].device
    return open_simulated("qsi" if device == "magnes" else device, options)


def test_realistic_groups_lie_between_one_and_two_standard_deviations_apart():
    sizes = np.reshape([person("riemann", i, i % 2).subject.size for i in range(200)], (-1, 2))
    assert 1 < np.diff(sizes.mean(axis=0))[0] / sizes.std(axis=0).mean() < 2


@pytest.mark.slow
@pytest.mark.parametrize("name", METHODS)
def test_a_realistic_effect_is_recovered(name):
    y = np.arange(SUBJECTS) % 2
    people = [person(name, seed, patient) for seed, patient in enumerate(y)]
    method = settled(name, people[0].info, **SMALL[name][2])
    X = np.array([features(method, each.info, each.events()) for each in people])
    scores = cross_val_predict(MethodClassifier(method), X, y, method="decision_function")
    # Chance gives 0.5 with a standard error of 0.06. Knowing each person's own effect gives 0.86.
    assert 0.62 < roc_auc_score(y, scores) < 0.95
