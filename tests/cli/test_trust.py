"""Commands that open a model take the `--trust` that its refusal asks for."""

import pytest
from sklearn.linear_model import LogisticRegression

from tests.cohorts import cohort, rows
from tests.models.test_custom import train
from tests.support import ROOT, cli


class Own(LogisticRegression):
    pass


@pytest.mark.slow
def test_inspect_and_report_open_a_model_once_its_type_is_trusted(tmp_path):
    model, page = tmp_path / "own.nvm", tmp_path / "own.html"
    train(Own()).save(model)
    trust = "--trust", f"{Own.__module__}.Own"
    assert "--trust" in cli("inspect", model, status=2).stderr
    assert "Own(" in cli("inspect", model, *trust, cwd=ROOT).stdout
    person = rows(cohort("riemann"))[0]["path"]
    done = cli("report", person, "--model", model, "--out", page, *trust, cwd=ROOT)
    assert "riemann:" in done.stdout
