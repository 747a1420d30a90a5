"""Which files of a folder are recordings."""

import os
from collections import Counter

import numpy as np
import pytest

from neuroverdict.acquisition.files.folders import RecordingSearch, is_cohort_table
from tests.signals import make_raw, noise
from tests.support import DATA, needs_data, posix


def found_in(folder):
    search = RecordingSearch()
    names = [path.relative_to(folder).as_posix() for path in search.among([folder])]
    return names, Counter(path.suffix for path in search.passed_over)


def touch(folder, names):
    for name in names.split():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(b"x")


def samples(path, n_times, header="Fz,Cz,Pz", **keywords):
    path.parent.mkdir(exist_ok=True)
    np.savetxt(path, noise(n_times, 3).T * 1e6, "%.2f", ",", header=header, comments="", **keywords)


@pytest.mark.windows
def test_a_recording_of_several_files_or_of_a_folder_is_found_once(tmp_path):
    touch(
        tmp_path, "a.vmrk a.eeg old.dat b.set b.fdt c.ds/c.meg4 c.ds/hz.ds/hz.meg4 d.mff/info.xml"
    )
    touch(tmp_path, "e/c,rfDC e/config e/hs_file f/data.bdf f/evt.bdf g.EEG g.21E h.dat h.dap")
    touch(tmp_path, "run10.EDF run2.edf run2_events.tsv ._run2.edf .git/x.edf x-trans.fif i.dat")
    (tmp_path / "a.vhdr").write_text("DataFile=a.eeg\nMarkerFile=a.vmrk\n")
    (tmp_path / "renamed.vhdr").write_text("DataFile=old.dat\r\n")
    names = "a.vhdr b.set c.ds d.mff e f/data.bdf g.EEG h.dat renamed.vhdr run2.edf run10.EDF"
    assert found_in(tmp_path) == (names.split(), {".fif": 1, ".dat": 1})


def test_the_parts_of_a_split_fif_file_are_one_recording_but_numbered_files_are_not(tmp_path):
    long = make_raw(noise(200_000), 1000)
    assert len(long.save(tmp_path / "a_raw.fif", split_size="2MB", verbose="error")) > 2
    long.save(tmp_path / "sub-1_meg.fif", split_size="2MB", split_naming="bids", verbose="error")
    for name in ("b.fif", "b-1.fif"):
        make_raw(noise(100), 100).save(tmp_path / name, verbose="error")
    names = ["a_raw.fif", "b-1.fif", "b.fif", "sub-1_split-01_meg.fif"]
    assert found_in(tmp_path) == (names, {})


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_text_is_a_recording_only_if_it_holds_samples(tmp_path, encoding):
    samples(tmp_path / "signal.csv", 50, encoding=encoding)
    samples(tmp_path / "people.csv", 50, "id,age,score", encoding=encoding)
    samples(tmp_path / "log.csv", 50, "onset,duration,value", encoding=encoding)
    rows = [f"2020-01-01T10:00:00.{i:03}Z,12.25,-3.50,rest" for i in range(50)]
    (tmp_path / "dated.csv").write_text("\n".join(["time,Fz,Cz,marker", *rows]), encoding)
    (tmp_path / "cohort.csv").write_text("Subject;Path\n" + "1234567;1234567.edf\n" * 50, encoding)
    assert found_in(tmp_path) == (["dated.csv", "signal.csv"], {".csv": 3})
    assert [path.name for path in tmp_path.iterdir() if is_cohort_table(path)] == ["cohort.csv"]


def test_only_short_or_so_named_text_files_are_the_epochs_of_one_recording(tmp_path):
    for number in (1, 2):
        samples(tmp_path / "short" / f"{number}.txt", 256)
        samples(tmp_path / "named" / f"epoch{number}.txt", 2000)
        samples(tmp_path / "people" / f"{number}trial1.txt", 2000)
    assert found_in(tmp_path) == (
        ["named", "people/1trial1.txt", "people/2trial1.txt", "short"],
        {},
    )


@posix
def test_a_loop_of_links_a_pipe_and_the_longest_name_do_not_hold_up_the_search(tmp_path):
    touch(tmp_path, "ward/a.edf")
    (tmp_path / "ward" / "up").symlink_to(tmp_path)
    (tmp_path / "lost.edf").symlink_to(tmp_path / "nowhere")
    os.mkfifo(tmp_path / "pipe.csv")
    touch(tmp_path, longest := "x" * 251 + ".edf")
    assert found_in(tmp_path) == (["lost.edf", "ward/a.edf", longest], {".csv": 1})


@needs_data
def test_real_folders_give_as_many_recordings_as_their_descriptions_say():
    counts = {"moscow": 60, "digit-oddball": 9, "muse-oddball": 12, "formats/brainvision": 4}
    assert {name: len(found_in(DATA / name)[0]) for name in counts} == counts
