"""Loading and configuring liblsl."""

import os
import subprocess
import sys
from types import SimpleNamespace

import pytest

from neuroverdict.acquisition.live import liblsl
from neuroverdict.base.errors import InputError
from neuroverdict.base.loopback import LOOPBACK


@pytest.mark.parametrize("platform", ["win32", "linux"])
def test_on_windows_a_library_that_cannot_load_names_the_runtime(monkeypatch, platform):
    def refuse(_):
        raise RuntimeError("liblsl was found but could not be loaded")

    monkeypatch.setattr(liblsl, "importlib", SimpleNamespace(import_module=refuse))
    monkeypatch.setattr(liblsl, "sys", SimpleNamespace(platform=platform))
    with pytest.raises(InputError, match="force-reinstall") as error:
        liblsl.load_pylsl(local=True)
    assert ("Visual C++ runtime" in str(error.value)) == (platform == "win32")


@pytest.mark.parametrize("log", ["", "[log]\nlevel = 0\n"])
def test_a_users_configuration_holds_and_is_quiet_unless_it_asks_for_a_log(tmp_path, log):
    (path := tmp_path / "lsl_api.cfg").write_text(f"{LOOPBACK}SessionID = ours\n{log}")
    script = (
        "from neuroverdict.acquisition.live.liblsl import marker_outlet\n"
        "print(marker_outlet('a', local=False).get_info().session_id())"
    )
    environment = os.environ | {"LSLAPICFG": str(path)}
    done = subprocess.run(
        [sys.executable, "-c", script], env=environment, capture_output=True, text=True, check=True
    )
    assert (done.stdout.strip(), "INFO|" in done.stderr) == ("ours", bool(log))
