"""The reference, the mains and the bad channels of a BIDS recording, from its sidecars."""

import json
from contextlib import closing

import mne
import mne_bids
import pytest

import neuroverdict as nv
from neuroverdict.acquisition.open import open_source
from neuroverdict.training.cohorts.cohort import Cohort
from tests.signals import make_raw, noise
from tests.support import DATA, cli, needs_data


def described(root, own=None, top=None):
    path = root / "sub-1" / "eeg" / "sub-1_task-a_eeg.fif"
    path.parent.mkdir(parents=True)
    make_raw(noise(300), 100).save(path, verbose="error")
    (root / "task-b_eeg.json").write_text('{"EEGReference": "Oz"}')
    for file, fields in ((path.with_suffix(".json"), own), (root / "task-a_eeg.json", top)):
        if fields:
            text = fields if isinstance(fields, str) else json.dumps(fields)
            file.write_text(text, "utf-8-sig")
    with closing(open_source(path)) as source:
        return source.info


@pytest.mark.parametrize(
    ("text", "reference"),
    [
        ("CMS/DRL", "CMS"),
        ("Single electrode placed on FCz", "FCz"),
        ("between Cz and CPz", None),
        ("average of both mastoids", "linked ears"),
        ("A1 A2", "linked ears"),
        ("left mastoid", "single ear"),
        ("Common Average", "average"),
        ("n/a", None),
    ],
)
def test_the_reference_is_read_from_free_text(tmp_path, text, reference):
    assert described(tmp_path, {"EEGReference": text}).reference == reference


def test_each_key_is_inherited_unless_a_closer_sidecar_has_it(tmp_path):
    top = {"EEGReference": "Cz", "PowerLineFrequency": 60}
    info = described(tmp_path, {"EEGReference": "average"}, top)
    assert (info.reference, info.line_freq) == ("average", 60)


@pytest.mark.parametrize("text", ['{"EEGReference": "Cz",}', "[1]"])
def test_a_damaged_sidecar_is_named(tmp_path, text):
    with pytest.raises(nv.InputError, match=r"task-a_eeg\.json is no JSON object"):
        described(tmp_path, top=text)


def test_our_export_of_a_biosemi_keeps_its_reference(tmp_path):
    cli("export", "sim:activetwo", "--duration", 1, "--out", tmp_path, "--subject", 1, "--task", 1)
    with closing(open_source(next(tmp_path.rglob("*.vhdr")))) as source:
        assert source.info.reference == "CMS"


@needs_data
def test_a_4d_run_that_mne_bids_wrote_is_found_with_its_bad_channels(tmp_path):
    files = (DATA / "formats" / "bti" / "4Dsim" / name for name in ("c,rfDC", "config", "hs_file"))
    raw = mne.io.read_raw_bti(*files, verbose="error")
    raw.info["bads"] = ["MEG 007"]
    path = mne_bids.BIDSPath("01", task="rest", datatype="meg", root=tmp_path)
    mne_bids.write_raw_bids(raw, path, verbose="error")
    (case,) = Cohort(tmp_path, labelled=False).cases
    channels = case.open().info.channels
    assert [channel.name for channel in channels if channel.bad] == ["A7"]
    assert sum(channel.kind == "mag" for channel in channels) == 248
