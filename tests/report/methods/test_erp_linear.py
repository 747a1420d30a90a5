"""erp-linear's plots show the simulated effect where it was planted."""

import numpy as np
import pytest

from neuroverdict.models.recipe import parse_recipe
from neuroverdict.report import drawing
from neuroverdict.report.methods import PLOTS
from neuroverdict.report.methods.erp_linear import effects_and_shares
from neuroverdict.report.plot import CohortFit
from neuroverdict.training.cohorts.cohort import Cohort
from neuroverdict.training.parallel import Workers
from neuroverdict.training.prepared_cohort import prepare_cohort
from tests.cohorts import cohort


def test_the_evidence_lies_in_the_parietal_p300_to_targets():
    study = prepare_cohort(
        Cohort(cohort("erp-linear", 16)), parse_recipe("erp-linear", {}), Workers()
    )
    method, training = study.dataset.methods[0], study.dataset.training(0, 0)
    fit = CohortFit(training, method.fit(training), study.classes, "")
    effects, shares = effects_and_shares(method, fit)
    event, channel, start = method.feature_names[effects.argmin()].partition("-")[0].split()
    assert (event, channel[0]) == ("auditory/target", "P")
    assert 300 <= int(start) <= 400
    assert shares.sum() == pytest.approx(1)
    assert shares[1, :, 5:9].sum() > 0.4
    with drawing.style():
        waveforms, evidence = PLOTS["erp-linear"](method, fit)
    drawn = {axes.get_title(): axes.lines for axes in waveforms.figure.axes}
    controls, patients = (np.max(line.get_ydata()) for line in drawn["auditory/target, Pz"][:2])
    assert controls == pytest.approx(15, abs=4)
    assert patients < controls / 2
    assert "patient minus control" in evidence.caption
