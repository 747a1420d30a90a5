"""stockwell-knn, against closed forms, other libraries and planted effects."""

import numpy as np
import pytest

import neuroverdict as nv
from neuroverdict.acquisition.simulator import simulate_cohort
from neuroverdict.base.stream import Chunk, Marker
from neuroverdict.models.estimators.folds import subject_folds
from neuroverdict.models.evidence import Evidence
from neuroverdict.models.methods.stockwell_knn import horizontal_eog
from neuroverdict.models.recipe import parse_recipe
from neuroverdict.streaming.front_end import FrontEnd
from neuroverdict.training.cohorts.cohort import Cohort
from neuroverdict.training.parallel import Workers
from neuroverdict.training.prepared_cohort import prepare_cohort
from tests.cohorts import QUICK, cohort
from tests.models.methods.support import settled
from tests.signals import cut_all, make_info


def test_stockwell_knn_fits_its_folds_together_as_it_does_one_by_one():
    recipe = parse_recipe("stockwell-knn", QUICK["stockwell-knn"][0] | {"neighbours": "5,7"})
    dataset = prepare_cohort(Cohort(cohort("stockwell-knn")), recipe, Workers()).dataset
    # Without a fold, the classes are too small for some or all of these numbers of neighbours.
    (method,), folds = dataset.methods, subject_folds(dataset.y, dataset.groups, 3, 0)
    fits = method.fit_folds(dataset.training(0, 0), [dataset.groups[fold] for fold in folds])
    for fitted, fold in zip(fits, [np.zeros(10, bool), *folds], strict=True):
        alone = method.fit(dataset.subset(~fold).training(0, 0))
        np.testing.assert_equal(vars(fitted), vars(alone))
    assert len({len(fitted.summary["search"]["neighbours"]["values"]) for fitted in fits}) == 2


@pytest.mark.slow
def test_stockwell_knn_finds_the_planted_electrode_time_and_band(tmp_path):
    table = simulate_cohort("stockwell-knn", tmp_path, subjects=16, effect=1.5)
    settings = {"counts": "8,all", "severity": "severity"}
    trained = nv.train(table, "stockwell-knn", settings=settings)
    summary = trained.ensemble.members[0].fitted.summary
    assert summary["electrode"] == "F2"
    assert 13 <= np.mean(summary["band"]) <= 22
    assert 0.175 <= np.mean(summary["window"]) <= 0.325
    few = settings | {"channels": "F2,Fz,Cz", "ocular": "regression", "response": "response"}
    result = nv.evaluate(table, "stockwell-knn", folds=4, settings=few)
    assert result.auc > 0.8
    assert result.estimates["severity"]["correlation"] > 0.6


WITH_EOG = ("Fz", "Cz", "VEOG", "HEOGL", "HEOGR")


@pytest.mark.parametrize(
    ("settings", "reasons"),
    [
        ({"ocular": "off"}, {"saccade": 1}),
        ({"ocular": "regression"}, {"saccade": 1}),
        ({"ocular": "off", "heog": "off"}, {}),
        ({"ocular": "off", "saccade": 80}, {}),
    ],
)
def test_an_epoch_with_a_saccade_is_dropped_and_one_with_a_blink_or_drift_is_not(settings, reasons):
    info, times = make_info(256.0, WITH_EOG), np.arange(2560) / 256
    data = np.random.default_rng(0).normal(0, 5e-6, (5, 2560))
    data[2:] += 1e-4 * np.exp(-(((times - 2.3) / 0.08) ** 2))
    data[3] += 6e-5 * np.clip(times - 4, 0, 1)
    data[3:, times > 8.4] += [[25e-6], [-25e-6]]
    method = settled("stockwell-knn", info, events="go", **settings)
    evidence = Evidence(method, FrontEnd(info), np.arange(method.n_features), {})
    markers = [Marker(256 * at, "go") for at in (2, 4, 6, 8)]
    for segment in cut_all(evidence.segmenter, [*markers, Chunk(data)]):
        evidence.take(segment)
    assert (evidence.tally.accepted, evidence.tally.reasons) == (4 - len(reasons), reasons)


def test_the_horizontal_eog_is_known_by_its_name():
    assert horizontal_eog(["VEOG", "HEOG"]) == ("HEOG",)
    assert horizontal_eog(["IO1", "LO1", "LO2"]) == ("LO1", "LO2")
    assert horizontal_eog(["EOGU", "EOGL"]) == horizontal_eog(["EOG1", "EOG2"]) == ()
    with pytest.raises(nv.InputError, match=r"heog names Fz.*VEOG, HEOGL, HEOGR"):
        settled("stockwell-knn", make_info(256.0, WITH_EOG), heog="Fz")
