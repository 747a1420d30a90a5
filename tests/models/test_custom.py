"""`estimator=`: validation around a user's pipeline, and what its stored form may hold."""

import io
import json
import sys
import zipfile

import numpy as np
import pytest
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import make_column_transformer
from sklearn.ensemble import HistGradientBoostingClassifier, RandomForestClassifier
from sklearn.feature_selection import SelectKBest
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.model_selection import FixedThresholdClassifier, GridSearchCV, cross_val_score
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.svm import SVC

import neuroverdict as nv
from neuroverdict.models.custom.method import WithEstimator
from neuroverdict.models.custom.storage import restored, stored_arrays
from neuroverdict.models.method import FeatureColumns, Fitted, TrainingSet
from tests.cohorts import QUICK, cohort, messages, rows
from tests.signals import make_raw, noise
from tests.support import cli

SETTINGS = QUICK["riemann"][0]
OWN_CODE = """
from pathlib import Path
from sklearn.linear_model import LogisticRegression

Path(__file__).with_name("imported").touch()


class Own(LogisticRegression):
    pass
"""


def selecting():
    return make_pipeline(StandardScaler(), SelectKBest(k=5), LogisticRegression())


def train(estimator):
    return nv.train(cohort("riemann"), "riemann", settings=SETTINGS, estimator=estimator)


@pytest.mark.slow
def test_a_pipeline_that_selects_features_is_at_chance_on_shuffled_labels():
    people = [{"subject": i, "path": make_raw(noise(400, seed=i), 128)} for i in range(16)]
    X = nv.features(people, "riemann").iloc[:, 2:].to_numpy()
    rng, nested, leaky = np.random.default_rng(0), [], []
    for _ in range(8):
        y = rng.permutation(np.arange(16) % 2)
        shuffled = [person | {"label": side} for person, side in zip(people, y, strict=True)]
        results = nv.evaluate(shuffled, "riemann", estimator=selecting(), folds=4).to_dataframe()
        nested.append(np.mean((results["score"] > 0) == (results["label"] == "b")))
        chosen = selecting()[:-1].fit_transform(X, y)
        leaky.append(cross_val_score(LogisticRegression(), chosen, y, cv=4).mean())
    assert np.mean(nested) == pytest.approx(0.5, abs=0.12)
    # The same data does flatter a selection that is made outside the folds.
    assert np.mean(leaky) > 0.72


def test_verdicts_are_equal_before_and_after_saving(tmp_path):
    pipeline = selecting()
    model = train(pipeline)
    assert not hasattr(pipeline[-1], "coef_")
    model.save(tmp_path / "own.nvm")
    loaded = nv.load_model(tmp_path / "own.nvm")
    person = rows(cohort("riemann"))[0]["path"]
    before, after = (
        [(v.label, v.score, v.probability, v.decided) for v in messages(person, each)]
        for each in (model, loaded)
    )
    assert before == after
    assert len({score for _, score, *_ in before}) > 20
    assert len(loaded.selected) == 5
    assert "SelectKBest(k=5)" in loaded.settings["estimator"]
    loaded.save(tmp_path / "again.nvm")
    assert nv.run(person, tmp_path / "again.nvm").score == before[-1][1]


@pytest.mark.slow
def test_a_type_of_the_files_own_is_refused_unimported_until_it_is_trusted(tmp_path, monkeypatch):
    (tmp_path / "own_classifier.py").write_text(OWN_CODE)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.chdir(tmp_path)
    train(__import__("own_classifier").Own()).save("own.nvm")
    (tmp_path / "imported").unlink()
    del sys.modules["own_classifier"]
    for trusted in ((), ["own_classifier.Other"]):
        with pytest.raises(nv.InputError, match=r"needs own_classifier\.Own.*trusted="):
            nv.load_model("own.nvm", trusted=trusted)
    run = ("run", rows(cohort("riemann"))[0]["path"], "--model", "own.nvm", "--speed", "max")
    assert not (tmp_path / "imported").exists()
    cli(*run, "--publish", "off", "--trust", "own_classifier.Own")
    assert (tmp_path / "imported").exists()
    own = __import__("own_classifier").Own
    assert nv.load_model("own.nvm", trusted=[own]).method == "riemann"


def test_only_saving_needs_skops(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "skops.io", None)
    model = train(LogisticRegression())
    assert nv.run(rows(cohort("riemann"))[0]["path"], model).score is not None
    with pytest.raises(nv.InputError, match="'skops' extra"):
        model.save(tmp_path / "own.nvm")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("estimator", ["svm", SVC, LinearRegression(), StandardScaler()])
def test_what_is_no_classifier_is_refused_before_the_cohort_is_read(estimator):
    with pytest.raises(nv.InputError, match="takes a scikit-learn classifier"):
        nv.evaluate("absent.csv", "riemann", estimator=estimator)


def test_the_report_of_an_estimator_names_it(tmp_path):
    arguments = {"settings": SETTINGS, "estimator": SVC(C=3), "folds": 3}
    nv.evaluate(cohort("riemann"), "riemann", report=tmp_path / "report.html", **arguments)
    assert "SVC(C=3)" in (tmp_path / "report.html").read_text("utf-8")


class Plain:
    """Stands for a method whose features are already a table."""

    name, settings, montage = "plain", None, None

    def table_columns(self):
        return FeatureColumns(list("abcd"))


Y = np.arange(40) % 2
X = np.random.default_rng(0).normal(size=(40, 4)) + 3 * np.outer(Y, [1, 0, 0, 0])


def fitted(estimator):
    method = WithEstimator(Plain(), estimator)
    return method, method.fit(TrainingSet(X, Y, np.arange(40)))


def reloaded(method, fit, arrays=None):
    arrays = arrays or stored_arrays(method, fit)
    method, fit = restored(Plain(), Fitted(fit.wanted, arrays, fit.summary))
    return method.scorer(fit)


@pytest.mark.parametrize(
    "estimator",
    [
        RandomForestClassifier(5),
        HistGradientBoostingClassifier(max_iter=3, min_samples_leaf=2),
        KNeighborsClassifier(),
        CalibratedClassifierCV(SVC(), cv=2),
        GridSearchCV(SVC(), {"C": [1, 2]}, cv=2, scoring="roc_auc"),
        make_pipeline(make_column_transformer((StandardScaler(), ["a", "c"])), SVC()),
    ],
    ids=lambda estimator: type(estimator).__name__,
)
def test_the_usual_estimators_load_without_being_named_and_favour_the_right_class(estimator):
    method, fit = fitted(estimator)
    scores = reloaded(method, fit)(X)
    np.testing.assert_array_equal(scores, method.scorer(fit)(X))
    assert np.mean((scores > 0) == Y) > 0.85


def test_an_unseeded_forest_gives_the_same_bytes_each_time():
    first, second = (stored_arrays(*fitted(RandomForestClassifier(3))) for _ in range(2))
    assert first["estimator"].tobytes() == second["estimator"].tobytes()


def test_a_feature_without_evidence_stands_at_the_training_mean():
    method, fit = fitted(LogisticRegression())
    expected = fit.estimator.decision_function([[X[:, 0].mean(), 1, 2, 3]])
    assert method.scorer(fit)(np.array([[np.nan, 1, 2, 3]])) == pytest.approx(expected)


def test_an_estimator_that_fails_or_cannot_be_stored_says_why():
    method, fit = fitted(KNeighborsClassifier(99))
    with pytest.raises(nv.InputError, match=r"failed to score.*n_neighbors"):
        method.scorer(fit)(X)
    with pytest.raises(nv.InputError, match="lambda"):
        stored_arrays(*fitted(make_pipeline(FunctionTransformer(lambda x: x), SVC())))


@pytest.mark.parametrize(
    ("module", "name"),
    [
        ("sklearn.datasets._base", "get_data_home"),
        ("sklearn.metrics._scorer", "_Scorer"),
        ("sklearn.calibration", "Parallel"),
        ("numpy", "load"),
    ],
)
def test_being_inside_scikit_learn_or_numpy_is_not_enough(module, name):
    method, fit = fitted(selecting().set_params(selectkbest__k=2))
    arrays, buffer = dict(stored_arrays(method, fit)), io.BytesIO()

    def rename(node):
        if node.get("__class__") == "f_classif":
            node |= {"__module__": module, "__class__": name}
        return node

    with (
        zipfile.ZipFile(io.BytesIO(arrays["estimator"])) as old,
        zipfile.ZipFile(buffer, "w") as new,
    ):
        for entry in old.namelist():
            data = old.read(entry)
            is_schema = entry == "schema.json"
            new.writestr(
                entry, json.dumps(json.loads(data, object_hook=rename)) if is_schema else data
            )
    arrays["estimator"] = np.frombuffer(buffer.getvalue(), np.uint8)
    with pytest.raises(nv.InputError, match=f"needs {module}.{name}"):
        reloaded(method, fit, arrays)


@pytest.mark.parametrize(("field", "value"), [("children_left", 10**6), ("feature", 4)])
def test_a_tree_that_points_outside_itself_is_refused(field, value, monkeypatch):
    method, fit = fitted(RandomForestClassifier(2))
    getattr(fit.estimator.estimators_[1].tree_, field)[0] = value
    monkeypatch.setattr(method, "scorer", lambda fit: np.zeros_like)  # Saving tries the estimator.
    with pytest.raises(ValueError, match="points outside"):
        reloaded(method, fit)


def test_a_stored_name_cannot_choose_any_method():
    method, fit = fitted(FixedThresholdClassifier(LogisticRegression()))
    fit.estimator.response_method = "fit"
    with pytest.raises(ValueError, match="makes no prediction"):
        reloaded(method, fit)
