"""Runs the manual's examples one after another in one folder, and checks its links."""

import re
import shlex
import subprocess
import sys
import tomllib

import pytest

from tests.support import ROOT, cli

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page):
    return re.findall(r"^```(sh|python|toml)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("manual")


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda p: p.name)
def test_the_examples_run(page, folder):
    for language, text in examples(page):
        if language == "toml":
            assert tomllib.loads(text)
            # A comment on the first line names the file that the reader is to write.
            if name := re.match(r"# (\S+\.toml)\n", text):
                (folder / name[1]).write_text(text, "utf-8")
        elif language == "python":
            done = subprocess.run([sys.executable, "-c", text], cwd=folder, capture_output=True)
            assert done.returncode == 0, done.stderr.decode()
        else:
            for line in text.replace("\\\n", " ").splitlines():
                program, *arguments = shlex.split(line, comments=True)
                assert program == "neuroverdict"
                # Whatever an example does not say, it must not wait for real time or for a port.
                if arguments[0] == "run":
                    arguments[1:1] = ["--speed", "max", "--publish", "off"]
                cli(*arguments, cwd=folder, stdin=subprocess.DEVNULL)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_the_readme_lists_the_page(page):
    for path, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]+))?\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.+)", target.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
    assert page.stem in ("README", "index") or f"{page.name})" in PAGES[0].read_text("utf-8")
