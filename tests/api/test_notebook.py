"""What people do in a notebook: loose arguments, short reprs, and looking inside a model."""

import doctest
import json
import multiprocessing
import subprocess
import sys
from dataclasses import replace

import msgspec
import numpy as np
import pytest

import neuroverdict as nv
from tests.cohorts import QUICK, cohort, model, model_file
from tests.signals import make_raw, noise
from tests.support import cli


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: nv.run(3), "int"),
        (lambda: nv.run("sim:qsi", options=[1]), "takes names with their values"),
        (lambda: nv.run("sim:qsi", options={"rate": 1}), "no option 'rate'"),
        (lambda: nv.run("sim:qsi", options={"duration": "3"}), "`duration` cannot be"),
        (lambda: nv.run("sim:qsi", options=nv.SourceOptions(unit=1)), "`unit` cannot be 1"),
        (lambda: nv.run("sim:qsi", detect=2), "`detect` takes"),
        (lambda: nv.run("sim:qsi", features=[1]), "no features '1'"),
        (lambda: nv.run("sim:qsi", features="welch", settings={1: 2}), "no setting '1'"),
        (lambda: nv.run("sim:qsi", "alpha-t4", covariates={1: 2}), "no covariate '1'"),
        (lambda: nv.train(None, "riemann"), "cohort cannot be made of .* NoneType"),
        (lambda: nv.train([1, 2], "riemann"), "cohort"),
        (lambda: nv.Subscriber(topics=[1, "a"]), "no topic"),
    ],
)
def test_an_argument_of_the_wrong_type_is_an_input_error(call, cause):
    with pytest.raises(nv.InputError, match=cause):
        call()


def test_loose_but_meaningful_arguments_are_taken():
    markers = [(200 * second, "12"[second % 3 == 0]) for second in range(1, 18)]
    raw, options = make_raw(noise(4000), 200, markers=markers), {"duration": np.int64(15)}
    loose = {"options": options, "overwrite": 1, "stop": multiprocessing.Event(), "features": None}
    finals = [nv.run(raw, detect=detect, **loose) for detect in ("2:1", (2, 1), ["2", ["1"]])]
    loose["features"] = np.array(["welch", "signal"])
    finals.append(nv.run(raw, detect=np.array([2, 1]), **loose))
    assert {(final.e_value, final.stream_time) for final in finals} == {(finals[0].e_value, 15)}


def test_text_stands_for_a_path_among_the_options(tmp_path):
    (tmp_path / "events.tsv").write_text("onset\ttrial_type\n1\tgo\n3\tgo\n")
    people = [{"subject": "one", "path": make_raw(noise(1000), 200)}]
    table = nv.features(people, "erp-linear", options={"events": str(tmp_path / "events.tsv")})
    assert table.columns[2].startswith("go F3")


def test_reprs_are_short_and_html_keeps_labels_as_text():
    named = replace(model("riemann"), classes=("<b>", "x&y"), warnings=["<script>"])
    assert repr(named).startswith("<Model | riemann, <b> or x&y, 6 channels, 10 simulated subjects")
    result = nv.evaluate(cohort("riemann"), "riemann", settings=QUICK["riemann"][0], folds=3)
    assert f"10 simulated subjects, AUC {result.auc:.2f}" in repr(result)
    assert max(len(repr(named)), len(repr(result))) < 100
    assert f"{result.brier:.3f}" in result._repr_html_()
    for page in (named, msgspec.structs.replace(result, positive="<b>", warnings=["<script>"])):
        assert "&lt;b&gt;" in page._repr_html_()
        assert "&lt;script&gt;" in page._repr_html_()
    table = result.to_dataframe()
    assert table["probability"].tolist() == [subject.probability for subject in result.subjects]
    assert sorted(set(table["fold"])) == [0, 1, 2]


def test_inspect_shows_what_a_model_holds(tmp_path):
    trained, path = model("ensemble"), tmp_path / "any.name"
    path.write_bytes(model_file("ensemble").read_bytes())
    found = json.loads(cli("inspect", path, "--json").stdout)
    assert (found["method"], found["n_subjects"]) == ("ensemble", 10)
    assert (found["classes"], found["channels"]) == ([*trained.classes], [*trained.channels])
    assert (found["validation"], found["threshold"]) == (trained.validation, trained.threshold)
    assert found["warnings"] == list(trained.warnings)
    assert found["settings"] == json.loads(json.dumps(trained.settings))
    shown = cli("inspect", "alpha-t4")
    assert "responder (positive) against non-responder" in shown.stdout
    assert "not cross-validated" in shown.stderr


def test_importing_the_package_imports_nothing_heavy():
    heavy = "{'numpy', 'scipy', 'pandas', 'sklearn', 'mne', 'skops', 'zmq'}"
    script = f"import sys, neuroverdict.cli as c; c.build_app(); print({heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"


@pytest.mark.parametrize(
    "documented", [nv.run, nv.features, nv.InputError, nv.plugins.make_channels]
)
def test_the_examples_in_docstrings_run(documented):
    test = doctest.DocTestParser().get_doctest(documented.__doc__, {}, "example", None, 0)
    failed, attempted = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(test)
    assert attempted > failed == 0
