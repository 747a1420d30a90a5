"""Runs the manual's examples one after another in one folder, and checks its links."""

import re
import shlex
import tomllib

import pytest
from typer.testing import CliRunner

from neuroverdict.cli import build_app
from tests.support import ROOT

# In reading order, as a page may use the files that an earlier one made.
CONTENTS = re.findall(r"- (\S+\.md)", (ROOT / "mkdocs.yml").read_text("utf-8"))
PAGES = [ROOT / name for name in ("README.md", "CONTRIBUTING.md", "CHANGELOG.md")]
PAGES += [ROOT / "docs" / name for name in CONTENTS]
# Whatever an example does not say, it must not wait for real time, a port or worker processes.
QUICK = {
    "run": ["--speed", "max", "--publish", "off"],
    **{command: ["--jobs", "1"] for command in ("train", "evaluate", "predict")},
}
WIDEST_LINE = 84
"""Characters that fit in one of the site's code boxes."""


def examples(page):
    return re.findall(r"^```(sh|python|toml)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("manual")


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda p: p.name)
def test_the_examples_run(page, folder, monkeypatch):
    monkeypatch.chdir(folder)
    for language, text in examples(page):
        if language == "toml":
            assert tomllib.loads(text)
            # A comment on the first line names the file that the reader is to write.
            if name := re.match(r"# (\S+\.toml)\n", text):
                (folder / name[1]).write_text(text, "utf-8")
        elif language == "python":
            exec(text, {"__name__": "__main__"})
        else:
            for line in text.replace("\\\n", " ").splitlines():
                program, command, *arguments = shlex.split(line, comments=True)
                assert program == "neuroverdict"
                arguments = [command, *QUICK.get(command, []), *arguments]
                done = CliRunner().invoke(build_app(), arguments, catch_exceptions=False)
                assert done.exit_code == 0, done.output
                assert "Traceback" not in done.output


def test_the_contents_list_every_page():
    assert sorted(CONTENTS) == sorted(page.name for page in (ROOT / "docs").glob("*.md"))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_fit_their_boxes(page):
    blocks = re.findall(r"^```\w+\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)
    assert [line for line in "".join(blocks).splitlines() if len(line) > WIDEST_LINE] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_the_readme_lists_the_page(page):
    for path, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]+))?\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.+)", target.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
    assert page.stem == "README" or f"{page.name})" in PAGES[0].read_text("utf-8")
