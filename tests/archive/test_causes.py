"""Which texts share a line of the summary."""

from neuroverdict.archive.causes import Causes


def test_texts_that_differ_only_in_particulars_have_one_line_with_the_remedy():
    causes = Causes()
    causes.add("e.edf", "e.edf is empty. Copy it again.", "e.edf")
    causes.add("f.edf", "f.edf is damaged. Copy it again.", "f.edf")
    names = {"a.edf": "Fp1-F7", "my own file.edf": "pink noise", "c.bdf": "C1 and 9 more", "d": "x"}
    for name, channels in names.items():
        text = f"{name} lacks Fz; it has {channels}. Name its {len(name)} channels."
        causes.add(name, text, f"ward/{name}")
    assert list(causes.lines("{names}:", "{count} ({names}):")) == [
        "4 (a.edf, my own file.edf, c.bdf and 1 more): a.edf lacks Fz; it has Fp1-F7. "
        "Name its 5 channels.",
        "e.edf: e.edf is empty. Copy it again.",
        "f.edf: f.edf is damaged. Copy it again.",
    ]
