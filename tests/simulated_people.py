"""Simulated people whose features need no signal, so that thousands of models can be trained.

Each person has a bias that no evidence averages away, and each window adds noise to it. The classes
differ by `d` standard deviations of the bias, along one of several features. The bias drifts, and
training recordings vary in length. Everything from the features on is the real code: the folds, the
fit, the calibration and the stopping rule.
"""

import numpy as np

from neuroverdict.models.decision.decider import Decider
from neuroverdict.models.decision.fitted_method import Score
from neuroverdict.models.decision.out_of_distribution import N_TRAITS
from neuroverdict.models.decision.stopping import LEVELS
from neuroverdict.models.method import Fitted, Method
from neuroverdict.models.montage import Montage
from neuroverdict.models.settings import MethodSettings
from neuroverdict.streaming.signature import N_SIGNATURE
from neuroverdict.streaming.windows import Windows
from neuroverdict.training.features.checkpoints import Checkpoints
from neuroverdict.training.fitting import fit_ensemble
from neuroverdict.training.parallel import Workers
from neuroverdict.training.prepared_cohort import CohortDataset

WINDOWS, FEATURES, WINDOW_NOISE, DRIFT = 119, 4, 2.0, 0.3
COUNTS = np.arange(1, WINDOWS + 1)
KEPT = np.r_[LEVELS[LEVELS < WINDOWS], WINDOWS]


class NearestMean(Method):
    name, settings_type = "nearest-mean", MethodSettings
    segmentation, n_features = Windows(1.0, 0.5), FEATURES

    def accumulator(self, signal_info, wanted):
        raise NotImplementedError("These people have no signal.")

    def fit(self, training):
        means = np.array([training.X[training.y == side].mean(axis=0) for side in (0, 1)])
        return Fitted(np.arange(FEATURES), {"means": means}, {"selected": []})

    def scorer(self, fitted):
        means = fitted.arrays["means"]
        return lambda rows: (rows - means.mean(axis=0)) @ (means[1] - means[0])


def people(n, d, rng, members=1, drift=DRIFT, hard=False):
    """Running means, (n, members, WINDOWS, FEATURES), and the classes. Members share the effect.

    By the last window, the means have moved by `drift` standard deviations of the bias. If it
    is `hard`, the bias has the heavy tails of a t distribution, and 4% of the labels are wrong.
    """
    y = truth = np.arange(n) % 2
    bias = rng.normal(size=(n, members, 1, FEATURES))
    if hard:
        bias /= np.sqrt(rng.chisquare(4, (n, 1, 1, 1)) / 2)
        truth = y ^ (rng.random(n) < 0.04)
    bias[..., 0] += d / members**0.5 * (truth - 0.5)[:, None, None]
    noise = rng.normal(0, WINDOW_NOISE, (n, members, WINDOWS, FEATURES))
    bias = bias + rng.normal(0, drift, bias.shape) * (COUNTS / WINDOWS)[:, None]
    return bias + noise.cumsum(axis=2) / COUNTS[:, None], y


def dataset(features, y, target=0.1, lengths=None):
    def checkpoints(rows, length):
        kept = np.r_[LEVELS[length > LEVELS], length]
        empty = {name: {} for name in ("reasons", "markers", "conditions")}
        return Checkpoints(
            counts=kept,
            times=(kept + 1) / 2,
            rows=rows[kept - 1],
            traits=np.zeros((len(kept), N_TRAITS)),
            signatures=np.zeros((len(kept), N_SIGNATURE)),
            recent_signatures=np.zeros((len(kept), N_SIGNATURE)),
            recent_counts=np.zeros(len(kept), int),
            recent_rows=rows[:0],
            closed=rows[:0],
            peaks=np.zeros(0),
            too_large={},
            notices=[],
            unused=0,
            nuisance=np.zeros(3),
            landmarks=[],
            channel_states=[{}] * len(kept),
            **empty,
        )

    methods = [NearestMean(MethodSettings(error_target=target), Montage(()))] * features.shape[1]
    lengths = [WINDOWS] * len(y) if lengths is None else lengths
    everyone = [[checkpoints(r, n) for r in own] for own, n in zip(features, lengths, strict=True)]
    return CohortDataset(methods, everyone, y, np.arange(len(y)), {}, [None] * len(methods))


def train(n, d, rng, members=1, target=0.1, drift=DRIFT, lengths=None, hard=False):
    lengths = rng.integers(40, WINDOWS + 1, n) if lengths is None else lengths
    cohort = dataset(*people(n, d, rng, members, drift, hard), target, lengths)
    return fit_ensemble(cohort, target, 0, Workers())


def live(ensemble, person):
    """The prediction of the live decision code after every window."""
    decider = Decider(ensemble)
    scores = [model.scorer(rows) for model, rows in zip(ensemble.members, person, strict=True)]
    for count in COUNTS.tolist():
        for index, own in enumerate(scores):
            decider.update(index, Score(count, float(own[count - 1])))
            yield decider.predict()


def first_decisions(ensemble, features):
    """Each person's first decided class, or -1. It equals what `live` gives, and is far faster."""

    def log_odds(calibration, scores, count):
        grid = np.linspace(scores.min(), scores.max(), 400)
        return np.interp(scores, grid, [calibration.log_odds_at(x, count) for x in grid])

    models, said = ensemble.members, np.full(len(features), -1)
    latest, counts = np.zeros((len(features), len(models))), [0] * len(models)
    for count in KEPT[:-1].tolist():
        for index, model in enumerate(models):
            counts[index] = count
            if count > model.decision_range.last:
                return said
            if 2 * count < model.decision_range.first:
                continue
            scores = model.scorer(features[:, index, count - 1])
            own = latest[:, index] = log_odds(model.calibration, scores, count)
            if min(counts) >= model.decision_range.first:
                if len(models) > 1:
                    own = log_odds(ensemble.calibration, latest @ ensemble.weights, sum(counts))
                sure = (said < 0) & (1 / (1 + np.exp(-np.abs(own))) >= ensemble.threshold)
                said[sure] = own[sure] > 0
    return said


def trial(n, d, n_models, members=1, seed=0, drift=DRIFT, lengths=None, hard=False):
    """For each model that decides: the share of new people it stops, and its error among them."""
    rng = np.random.default_rng(seed)
    features, y = people(3000, d, rng, members, drift, hard)
    found = []
    for _ in range(n_models):
        ensemble = train(n, d, rng, members, drift=drift, lengths=lengths, hard=hard).ensemble
        if (
            ensemble.threshold
            and (stopped := (said := first_decisions(ensemble, features)) >= 0).any()
        ):
            found.append((stopped.mean(), np.mean(said[stopped] != y[stopped])))
    return np.reshape(found, (-1, 2))
