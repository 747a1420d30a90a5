"""The package as users get it: built, and installed outside the checkout."""

import os
import re
import shutil
import subprocess
import sys
from urllib.request import ProxyHandler, build_opener

import pytest

from tests.support import ROOT, json_lines

# The dependencies come from the test environment, so that no index is needed.
PIP = [
    sys.executable,
    "-m",
    "pip",
    "install",
    "-q",
    "--no-deps",
    "--no-build-isolation",
    "--no-index",
]


def from_wheel(folder):
    build = [sys.executable, "-m", "build", "--no-isolation", "--outdir", folder, ROOT]
    subprocess.run(build, check=True, capture_output=True)
    return next(folder.glob("*.whl"))


def from_git(folder):
    if not (ROOT / ".git").exists() or not shutil.which("git"):
        pytest.skip("this is no git checkout")
    return f"git+{ROOT.as_uri()}"


@pytest.mark.slow
@pytest.mark.parametrize("origin", [from_wheel, from_git])
def test_the_demo_and_the_monitor_run(origin, tmp_path):
    target = tmp_path / "site"
    subprocess.run([*PIP, "--target", target, origin(tmp_path)], check=True, capture_output=True)
    there = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(target)}, "text": True}
    where = subprocess.check_output(
        [sys.executable, "-c", "import neuroverdict as n; print(n.__file__)"], **there
    )
    assert where.startswith(str(target))
    for name in ("py.typed", "study/example.toml", "study/page"):
        assert (target / "neuroverdict" / name).exists()
    command = [sys.executable, "-m", "neuroverdict"]
    final = json_lines(
        subprocess.check_output([*command, "demo", "--speed", "max", "--json"], **there)
    )[-1]
    assert (final["label"], final["final"], final["simulated"]) == ("patient", True, True)
    with subprocess.Popen(
        [*command, "monitor", "--port", "0"], stdout=subprocess.PIPE, **there
    ) as monitor:
        try:
            url = re.search(r"http://\S+", monitor.stdout.readline())[0]
            fetch = build_opener(ProxyHandler({})).open
            with fetch(url, timeout=60) as page:
                script = re.search(r'<script[^>]* src="([^"]+)"', page.read().decode())[1]
            with fetch(url.rstrip("/") + "/" + script.lstrip("/"), timeout=60) as module:
                assert "javascript" in module.headers["Content-Type"]
        finally:
            monitor.kill()
