"""The reference and the mains of a BIDS recording, from its JSON sidecars."""

import json
from contextlib import closing

import pytest

import neuroverdict as nv
from neuroverdict.acquisition.open import open_source
from tests.signals import make_raw, noise
from tests.support import cli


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
