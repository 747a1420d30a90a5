"""Whole reports, read back as a browser would parse them."""

import base64
import csv
import re
import subprocess
import sys
from html.parser import HTMLParser
from xml.etree import ElementTree

import matplotlib
import mne
import numpy as np
import pytest
from scipy import stats
from sklearn.metrics import roc_auc_score

import neuroverdict
from neuroverdict.acquisition.simulator.cohort import simulate_cohort
from neuroverdict.base.output import RESEARCH_ONLY
from neuroverdict.models.methods import METHODS
from neuroverdict.models.methods.riemann import Riemann
from neuroverdict.models.recipe import parse_recipe
from neuroverdict.report.cohort.page import write_report
from neuroverdict.report.methods import PLOTS
from neuroverdict.training.cohorts.cohort import Cohort
from neuroverdict.training.evaluation.validation import Scheme, validate
from neuroverdict.training.parallel import Workers
from neuroverdict.training.prepared_cohort import prepare_cohort
from tests.support import DATA, needs_data

QUICK_SEARCH = {"counts": "all", "neighbours": 1, "time_widths": 0.1, "time_steps": 0.05}
QUICK_SEARCH |= {"band_widths": 5, "band_steps": 2, "ocular": "off"}
QUICK_SVM = {"c": 1, "kernels": "linear"}
QUICK_PLS = {"components": 1, "widths": 1, "band": "4,12", "epoch": 4, "features": 3}


class Page(HTMLParser):
    """The text, the tags, and the table rows and plot texts under each heading."""

    def __init__(self, path):
        super().__init__()
        self.text, self.tags, self.links, self.svgs = "", set(), [], []
        self.rows, self.plots, self._start, self._title = {}, {}, 0, ""
        self.source = path.read_text(encoding="utf-8")
        self.feed(self.source)

    def handle_starttag(self, tag, attrs):
        attrs = dict(attrs)
        self.tags.add(tag)
        self.links += [attrs[key] for key in ("src", "href") if key in attrs]
        if tag in ("h2", "h4", "td"):
            self._start = len(self.text)
        elif tag == "tr":
            self._row = []
        elif tag == "img":
            svg = ElementTree.fromstring(base64.b64decode(attrs["src"].partition(",")[2]))
            self.svgs.append(svg)
            self.plots[self._title] = [text.text for text in svg.findall(".//{*}text")]

    def handle_endtag(self, tag):
        if tag in ("h2", "h4"):
            self._title = self.text[self._start :]
        elif tag == "td":
            self._row.append(self.text[self._start :])
        elif tag == "tr" and self._row:
            self.rows.setdefault(self._title, []).append(self._row)

    def handle_data(self, data):
        self.text += data

    def table(self, title):
        return {first: rest for first, *rest in self.rows[title]}


def report(folder, cohort, method, settings, scheme=None, **reading):
    study = prepare_cohort(Cohort(cohort), parse_recipe(method, settings), Workers(), **reading)
    validation = validate(study, scheme or Scheme(4), Workers())
    write_report(study, validation, folder / "report.html", overwrite=False)
    page = Page(folder / "report.html")
    check_self_contained(page, folder)
    return page, study, validation


def check_self_contained(page, folder):
    assert not page.tags & {"script", "link", "iframe", "object", "embed", "form", "base"}
    inner = [e.attrib for svg in page.svgs for e in svg.iter()]
    links = page.links + [v for attrs in inner for k, v in attrs.items() if k.endswith("href")]
    assert len(page.svgs) >= 5
    assert all(link.startswith(("data:image/", "#")) for link in links)
    assert not re.search(r"://|url\(|@import", page.source)
    assert folder.name not in page.text
    assert not re.search(r"\bnan\b", page.text)
    assert RESEARCH_ONLY in page.text


def simulated(folder, method, settings, seconds, scheme=None):
    """The smallest cohort, with an effect too large to miss."""
    cohort = simulate_cohort(method, folder, subjects=8, seconds=seconds, effect=3)
    page, study, validation = report(folder, cohort, method, settings, scheme)
    assert "Simulated data" in page.text
    assert "_raw.fif" not in page.text
    return page, study, validation


def test_evaluate_reports_its_figures_subjects_and_set_up(tmp_path):
    cohort, path = simulate_cohort("riemann", tmp_path, subjects=8, seconds=8), tmp_path / "r.html"
    asked = {"settings": {"channels": "T7,P3,O2", "c": 0.7}, "report": path, "seed": 5}
    asked["options"] = neuroverdict.SourceOptions(marker_offset=0.02)
    found = neuroverdict.evaluate(cohort, "riemann", repeats=2, permutations=1, folds=4, **asked)
    page = Page(path)
    check_self_contained(page, tmp_path)
    mean, _, first, interval, _ = page.table("Performance")["Brier score"]
    errors = [(s.probability - (s.label == "patient")) ** 2 for s in found.subjects]
    assert (mean, first) == (f"{found.brier:.3f}", f"{np.mean(errors):.3f}")
    assert interval == "{:.2f}–{:.2f}".format(*found.intervals["brier"])
    assert [row[:4] for row in page.rows["Subjects"] if len(row) > 1] == [
        [
            s.subject,
            s.label,
            s.predicted + " (wrong)" * (s.predicted != s.label),
            f"{s.probability:.3f}",
        ]
        for s in found.subjects
    ]
    assert f"p = {found.permutation_p:.2f}" in page.text
    assert {"Confusion matrix", "ROC curve", "Reliability", "Permutation test"} < set(page.plots)
    facts, settings = page.table("Validation"), page.table("Settings of riemann")
    assert facts["Scheme"] == ["nested 4-fold validation by subject, repeated 2 times"]
    assert (facts["Seed"], facts["Read with marker_offset"]) == (["5"], ["0.02"])
    assert neuroverdict.__version__ in facts["Version"][0]
    assert set(Riemann.settings_type.__struct_fields__) < set(settings)
    assert (settings["c"], settings["Channels used (3)"]) == (["0.7"], ["T7, P3, O2"])
    with pytest.raises(neuroverdict.InputError, match="exists"):
        neuroverdict.evaluate(cohort, "riemann", **asked)


def test_riemann_shows_the_planted_pair(tmp_path):
    page, *_ = simulated(tmp_path, "riemann", {"channels": "Fp1,T7,T8,P3,P4"}, 10)
    largest = [(band, entry, side) for band, entry, _, side in page.rows["Largest weights"]]
    assert ("8-13 Hz", "T7-P3 covariance", "patient") in largest[:3]
    assert "Permutation test" not in page.plots


def test_coherence_kpls_names_its_features_and_draws_them(tmp_path):
    settings = QUICK_PLS | {"channels": "T7,T8,P3,P4"}
    page, study, _ = simulated(tmp_path, "coherence-kpls", settings, 10)
    training = study.dataset.training(0, 0)
    fitted = study.dataset.methods[0].fit(training)
    assert [row[1] for row in page.rows["Selected features"]] == fitted.summary["selected"]
    drawn = ",".join(page.plots["Selected features"]).split(",")
    assert sorted(drawn) == ["1", "2", "3", "P3", "P4", "T7", "T8"]
    assert f"{len(training.X)} epochs" in page.plots["Kernel PCA"]


@pytest.mark.slow
def test_stockwell_knn_shows_the_search_the_box_and_the_severity(tmp_path):
    settings = QUICK_SEARCH | {"channels": "O1,F2,Pz", "severity": "severity"}
    page, study, validation = simulated(tmp_path, "stockwell-knn", settings, 30)
    assert "These accuracies are optimistic" in page.text
    assert {"O1", "F2", "Pz", "Events averaged", "Band (Hz)"} < set(page.plots["The search"])
    assert "F2: difference in magnitude" in page.plots["Group difference and the chosen box"]
    estimates = [subject.estimates["severity"] for subject in validation.evaluation.subjects]
    r = stats.pearsonr(estimates, study.dataset.columns["severity"]).statistic
    assert f"Out of fold, for 8 subjects: correlation {r:.2f}" in page.text


@pytest.mark.slow
def test_erp_mkl_shows_its_peaks_and_owns_up_to_the_fallback(tmp_path):
    settings = QUICK_SVM | {"forests": 2, "events": "visual/target,mmn/pitch,never"}
    page, study, _ = simulated(tmp_path, "erp-mkl", settings, 45)
    summary = study.dataset.methods[0].fit(study.dataset.training(0, 0)).summary
    texts = page.plots["Grand averages"]
    assert (texts.count("N100"), texts.count("P300"), texts.count("µV")) == (3, 6, 2)
    assert "No subject has an epoch of never." in page.text
    assert [row[0] for row in page.rows["Features kept"]] == summary["selected"]
    assert ("These are the fallback" in page.text) != summary["confirmed"]
    weights = [float(row[2]) for row in page.rows["Kernel weights"]]
    assert np.linalg.norm(weights) == pytest.approx(1, abs=0.002)


def test_alpha_wavelet_tests_equal_scipys(tmp_path):
    page, study, _ = simulated(tmp_path, "alpha-wavelet", {}, 24)
    names, training = study.dataset.methods[0].montage.names, study.dataset.training(0, 0)
    shares, first, second = training.X.reshape(8, 3, -1).transpose(1, 2, 0)
    for i, name in enumerate(names):
        sides = shares[i, training.y == 1], shares[i, training.y == 0]
        test, area = (
            stats.mannwhitneyu(*sides, method="asymptotic"),
            roc_auc_score(training.y, shares[i]),
        )
        u, p, _, auc, cutoff = page.table("Channel by channel")[name][2:]
        expected = test.statistic, test.pvalue, max(area, 1 - area)
        assert (float(u), float(p), float(auc)) == pytest.approx(expected, abs=6e-4)
        assert cutoff.startswith("above" if area >= 0.5 else "below")
        w, p, _ = page.table("First stretch against second")[name][2:]
        assert (float(w), float(p)) == pytest.approx(stats.wilcoxon(first[i], second[i]), abs=6e-4)
    assert page.plots["Scalp maps"].count("T8") == 3
    assert "under both labels" not in page.text


@pytest.mark.slow
def test_spectral_logistic_allows_for_age_on_meg(tmp_path):
    page, study, _ = simulated(tmp_path, "spectral-logistic", {"epoch": 2}, 9)
    training = study.dataset.training(0, 0)
    column = study.dataset.methods[0].feature_names.index("spectral entropy left")
    values, y, age = training.X[:, column], training.y, training.columns["age"]
    # The class's F follows from its partial correlation with the measure, given age.
    r = stats.pearsonr(*(v - np.polyval(np.polyfit(age, v, 1), age) for v in (values, y))).statistic
    _, patient, f, *_ = page.table("Group tests")["spectral entropy left"]
    assert float(f) == pytest.approx(5 * r**2 / (1 - r**2), abs=0.006)
    assert float(patient.split()[0]) == pytest.approx(values[y == 1].mean(), abs=6e-4)
    within = page.table("Diagnosis × age")["spectral entropy left"][5]
    assert float(within) == pytest.approx(np.corrcoef(age[y == 1], values[y == 1])[0, 1], abs=0.006)
    assert len(page.rows["Group tests"]) == 40


LABELS = ("_$\\frac{$ <b>&amp;", "患者\x1b[31m $x$")
SHOWN = ("_$\\frac{$ <b>&amp;", "患者\\x1b[31m $x$")
SUBJECT = '<script>alert("\x07")</script>{{ 7 * 7 }}'
CHANNELS = ["_a", "$\\b{$", "<i>"]


def noise_cohort(channels, seconds=12):
    """Four subjects a class, and a ninth whose recording is too short to give evidence."""
    rng, rows = np.random.default_rng(0), []
    for i in range(9):
        data = 1e-5 * rng.normal(size=(len(channels), 128 * seconds if i < 8 else 64))
        raw = mne.io.RawArray(data, mne.create_info(channels, 128, "eeg"), verbose="error")
        if i < 8:
            raw.set_annotations(mne.Annotations(np.arange(1, seconds - 1), 0, "$_{go"))
        site = f"<u>{i % 2}"
        rows.append({"subject": f"{SUBJECT}{i}", "label": LABELS[i % 2], "path": raw, "site": site})
    return rows


@pytest.fixture(scope="module")
def odd(tmp_path_factory):
    """Every method at once, on channels without positions and with markup in every name."""
    settings = {"members": ",".join(METHODS), "events": "$_{go", "forests": 0, "stretches": 1}
    settings |= {"spectral-logistic.epoch": 2} | QUICK_SEARCH
    settings |= {f"coherence-kpls.{key}": value for key, value in QUICK_PLS.items()}
    settings |= QUICK_SVM | {"channels": "all"}
    # A user's matplotlibrc has no say.
    with matplotlib.rc_context({"text.usetex": True}):
        folder = tmp_path_factory.mktemp("odd")
        return report(folder, noise_cohort(CHANNELS), "ensemble", settings, positive=LABELS[1])


def test_markup_and_escape_codes_stay_text(odd):
    page, *_ = odd
    assert not page.tags & {"script", "i", "u"}
    assert not re.search("[\x07\x1b]", page.source)
    assert page.rows["Subjects"][0][:2] == [SUBJECT.replace("\x07", "\\x07") + "0", SHOWN[0]]
    for title in ("Confusion matrix", "Kernel PCA", "Grand averages", "Group means"):
        assert set(SHOWN) < set(page.plots[title])
    for title in ("Weights by band and channel pair", "The search", "Channel by channel"):
        assert set(CHANNELS) < set(page.plots[title])


def test_warnings_come_first_and_a_subject_without_evidence_is_listed(odd):
    page, *_ = odd
    top = page.text.partition("Validated results")[0]
    assert "Possible confound: the site differs" in top
    assert "for want of evidence: 1." in top
    assert top.count("8 is left out. No unbroken stretch of signal lasts 1 s") == 1
    assert "Simulated" not in top
    assert page.rows["Subjects"][-1][2].startswith("No evidence")


def test_an_ensemble_gives_each_members_auc_and_plots(odd):
    page, study, validation = odd
    table = page.table("Members of the ensemble")
    for i, name in enumerate(METHODS):
        own = [history[-1].prediction.members[i].probability for history in validation.histories]
        own = [0.5 if probability is None else probability for probability in own]
        assert table[name][0] == f"{roc_auc_score(study.dataset.y, own):.3f}"
        assert f"Settings of {name}" in page.rows
    assert table["ensemble"][0] == page.table("Performance")["AUC"][0]
    validated, _, descriptive = page.text.partition("descriptive, not validated")
    for title in ("Largest weights", "Kernel PCA", "The search", "Kernel weights", "Group tests"):
        assert title in descriptive
        assert title not in validated


@pytest.mark.parametrize(
    "reason",
    [
        "fewer than three channels have a known position",
        "Not drawn, for want of a position",
        "fewer than two subjects have a second stretch",
        "Welch's t-test, which does not allow for age",
        "No verdict was ever decided",
        "Boruta is off",
    ],
)
def test_what_cannot_be_shown_is_explained(odd, reason):
    assert reason in odd[0].text


def test_a_method_without_plots_still_gets_a_report(tmp_path, monkeypatch):
    monkeypatch.delitem(PLOTS, "riemann")
    page, *_ = report(
        tmp_path,
        noise_cohort(["Cz"], 3),
        "riemann",
        {"edges": "8,13"},
        cache=False,
        positive=LABELS[1],
    )
    assert page.rows["Selected features"] == [["covariance 8-13 Hz"]]


@needs_data
@pytest.mark.slow
def test_subjects_under_both_labels_are_pointed_out(tmp_path):
    with (DATA / "eegmat" / "cohort.csv").open(encoding="utf-8") as table:
        rows = [row | {"path": DATA / "eegmat" / row["path"]} for row in csv.DictReader(table)]
    page, *_ = report(tmp_path, rows[:8], "alpha-wavelet", {"stretch": 10}, Scheme("loso"))
    assert "4 subjects appear under both labels" in page.text
    assert page.text.count("These tests ignore that the same subjects appear under both") == 2
    assert "eegmat" not in page.text


def test_only_a_report_loads_matplotlib_and_never_pyplot():
    code = (
        "import sys, neuroverdict.api.run\n"
        "from neuroverdict.models.methods import METHODS, method_class\n"
        "[method_class(name) for name in METHODS]\n"
        "assert 'matplotlib' not in sys.modules\n"
        "from neuroverdict.report import drawing\n"
        "with drawing.style():\n"
        "    drawing.data_uri(drawing.panels(2, 2)[0])\n"
        "assert 'matplotlib.pyplot' not in sys.modules\n"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
