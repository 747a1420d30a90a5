"""The labels, headers and boxes of particular vendors."""

import edfio
import mne
import numpy as np
import pytest

import neuroverdict as nv
from neuroverdict.acquisition.channels.profiles import TEN_TWENTY
from neuroverdict.acquisition.xdf.header import StreamHeader
from tests.acquisition.reading import noise, read
from tests.acquisition.writing import BIOSEMI_REST, write_bdf

SITES = TEN_TWENTY.split()
STATUS = np.full(512, BIOSEMI_REST)


def scored(source, **options):
    return [c.name for c in read(source, **options).info.channels if c.kind == "eeg"]


def clinical(path, labels):
    rows = zip(labels, noise(len(labels), 1000), strict=True)
    edfio.Edf([edfio.EdfSignal(row, 200, label=label) for label, row in rows]).write(path)
    return path


@pytest.mark.parametrize(
    ("spelling", "others"),
    [
        ("EEG {}-G2", ["ECG1+-ECG1-", "MKR+-MKR-"]),
        ("POL {}", ["POL E", "POL $A1", "POL DC01", "POL X1"]),
    ],
)
def test_clinical_spellings_of_sites_are_recognised(tmp_path, spelling, others):
    labels = [spelling.format(site.replace("T7", "T3")) for site in SITES]
    assert scored(clinical(tmp_path / "a.edf", labels + others)) == SITES


def test_a_file_without_electrodes_is_said_to_have_none(tmp_path):
    assert "No channel seems to be EEG" in read(clinical(tmp_path / "a.edf", ["POL E"])).warnings


def test_a_model_that_knows_a_site_by_a_vendors_label_still_finds_it():
    def raw(labels, seed):
        info = mne.create_info(labels, 128.0, "eeg")
        return mne.io.RawArray(noise(4, 2560, seed) * 1e-6, info, verbose="error")

    labels, stand_ins = ["Fz-G2", "Cz-G2", "Pz-G2", "Oz-G2"], ["ch1", "ch2", "ch3", "ch4"]
    cohort = [{"subject": n, "label": "ab"[n % 2], "path": raw(stand_ins, n)} for n in range(8)]
    model = nv.train(cohort, method="riemann", positive="b")
    as_trained = nv.run(raw(stand_ins, 9), model=model)
    renamed = nv.run(raw(stand_ins, 9), model=model, options={"channels": labels})
    assert renamed.score == as_trained.score is not None


def box(number, names):
    return [f"{number}-{name}" for name in [*names, "EXG1", "EXG2"]]


def test_the_number_of_a_biosemi_box_is_no_part_of_a_name(tmp_path):
    assert scored(write_bdf(tmp_path / "a.bdf", STATUS, labels=box(1, SITES))) == SITES
    pins = [f"A{pin}" for pin in range(1, 33)]
    assert scored(write_bdf(tmp_path / "b.bdf", STATUS, labels=box(2, pins))) == pins


def test_two_heads_are_refused_until_a_box_is_chosen(tmp_path):
    path = write_bdf(tmp_path / "a.bdf", STATUS, labels=box(1, SITES) + box(2, SITES))
    for params in ({}, {"box": 3}):
        with pytest.raises(nv.InputError, match=r"boxes 1, 2.*`box=1`"):
            read(path, params=params)
    second = read(path, params={"box": 2}).info.channels
    assert [(c.name, c.original) for c in second if c.kind == "eeg"] == [
        (site, f"2-{site}") for site in SITES
    ]


def test_numbered_channels_are_not_taken_for_boxes(tmp_path):
    path = clinical(tmp_path / "a.edf", ["1-Fp1", "2-Fp2", "3-Cz"])
    assert len(scored(path)) == 3
    with pytest.raises(nv.InputError, match="No label names a BioSemi box"):
        read(path, params={"box": 1})


@pytest.mark.parametrize(
    ("form", "unit", "field", "trigger_type", "volts"),
    [
        ("int16", "microvolts", "scaling_factor", "EEG", 1e-7),
        ("int16", "INT_16", "scalingfactor", "AUX", 1e-7),
        ("float32", "microvolts", "scalingfactor", "AUX", 1e-6),
    ],
)
def test_brainamps_header_gives_its_gain_and_its_triggers(form, unit, field, trigger_type, volts):
    info, factors = StreamHeader(
        "<info><name>BrainAmpSeries-Dev_1</name><channel_count>2</channel_count>"
        f"<nominal_srate>500</nominal_srate><channel_format>{form}</channel_format><desc><channels>"
        f"<channel><label>Cz</label><type>EEG</type><unit>{unit}</unit><{field}>0.1</{field}>"
        f"</channel><channel><label>triggerStream</label><type>{trigger_type}</type>"
        "<unit>code</unit></channel></channels></desc></info>"
    ).describe(nv.SourceOptions())
    assert ([channel.kind for channel in info.channels], info.warnings) == (["eeg", "stim"], ())
    assert factors == pytest.approx([volts, 1], rel=1e-9, abs=0)
