"""A batch always finishes, saves its rows, and resumes."""

import os

import numpy as np
import pandas as pd
import pytest

import neuroverdict as nv
from tests.archives import table_rows, tidy, untidy, write_edf
from tests.cohorts import model, model_file
from tests.support import UNDER_WINE

JOBS = {
    "inspect": lambda source, path, **more: nv.inspect(source, table=path, **more),
    "predict": lambda source, path, **more: nv.predict(source, "alpha-t4", table=path, **more),
    "features": lambda source, path, **more: nv.features(source, "riemann", out=path, **more),
}
BROKEN = ["b/damaged.edf", "b/empty.edf", "y damaged and more.edf"]
BIPOLAR = ["a/bipolar.edf", "x-bipolar.edf"]


def warnings_of(result):
    return result.attrs["warnings"] if isinstance(result, pd.DataFrame) else result.warnings


def resumed(job, source, table, **more):
    """Resume, and return the result with the most recordings that any step had to do."""
    left = {}

    def progress(stage, done, total):
        left.setdefault(stage, total - done)

    result = JOBS[job](source, table, resume=True, progress=progress, **more)
    return result, max(left.values())


def interrupt_after(count):
    def progress(stage, done, total):
        if stage != "Headers" and done >= count:
            raise KeyboardInterrupt

    return progress


@pytest.mark.windows
@pytest.mark.parametrize("job", JOBS)
def test_each_recording_has_a_row_and_each_cause_of_failure_one_line(tmp_path, job):
    result = JOBS[job](untidy(tmp_path / "in"), table := tmp_path / "in" / "out.csv")
    rows = table_rows(table)
    assert [row["path"] for row in rows] == [
        *("a/bipolar.edf", "a/p2.edf", "a/p10.edf", "b/=müller.edf", "b/damaged.edf"),
        *("b/empty.edf", "m.edf", "x-bipolar.edf", "y damaged and more.edf", "z.edf"),
    ]
    failed = BROKEN if job == "inspect" else BROKEN + BIPOLAR
    assert {row["path"] for row in rows if row["error"]} == set(failed)
    assert str(tmp_path) not in table.read_text("utf-8")
    frame = result if isinstance(result, pd.DataFrame) else result.to_dataframe()
    assert list(frame["error"].fillna("")) == [row["error"] for row in rows]
    lines = [text for text in warnings_of(result) if " failed" in text]
    assert len(lines) == (2 if job == "inspect" else 3)
    assert any(text.startswith("2 recordings failed (b/damaged.edf, y dam") for text in lines)
    assert "Passed over as no recording: 2 files (1 .txt, 1 .pdf)." in warnings_of(result)
    # The table now lies among the recordings, and is neither a recording nor a foreign file.
    whole = table.read_bytes()
    again, n_done = resumed(job, tmp_path / "in", table)
    assert (table.read_bytes(), warnings_of(again)) == (whole, warnings_of(result))
    assert n_done == (len(failed) if job == "predict" else len(BROKEN))


@pytest.mark.slow
@pytest.mark.parametrize("job", JOBS)
def test_resuming_does_only_what_is_missing_or_has_changed(tmp_path, job):
    folder, table = tidy(tmp_path / "in", 6), tmp_path / "out.csv"
    with pytest.raises(KeyboardInterrupt):
        JOBS[job](folder, table, progress=interrupt_after(3))
    assert [row["path"] for row in table_rows(table)] == ["p0.edf", "p1.edf"]
    assert resumed(job, folder, table)[1] == 3
    before = (folder / "p1.edf").stat()
    write_edf(folder / "p1.edf", 50)
    if os.name == "posix":  # There, even a change that keeps the size and the date is noticed.
        os.utime(folder / "p1.edf", ns=(before.st_atime_ns, before.st_mtime_ns))
    (folder / "p2_events.tsv").write_text("onset\tlabel\n1\ttone\n")
    (folder / "p3.edf").rename(folder / "a-new.edf")
    result, n_done = resumed(job, folder, table)
    assert n_done == 3
    assert any(text.startswith("No longer found") for text in warnings_of(result))
    JOBS[job](folder, tmp_path / "fresh.csv")
    assert table.read_bytes() == (tmp_path / "fresh.csv").read_bytes()


def test_other_work_cannot_be_resumed_and_the_table_stays(tmp_path):
    folder, table = tidy(tmp_path / "in", 2), tmp_path / "out.csv"
    nv.predict(folder, "alpha-t4", table=table, resume=True)
    whole, same = table.read_bytes(), {"table": table, "resume": True}
    elsewhere = write_edf(tmp_path / "other" / "q.edf").parent
    refusals = {
        "the model differs": lambda: nv.predict(folder, model("riemann"), **same),
        "`duration` differs": lambda: nv.predict(
            folder, "alpha-t4", options={"duration": 2}, **same
        ),
        "the command differs": lambda: nv.inspect(folder, **same),
        "list of recordings differs": lambda: nv.predict(elsewhere, "alpha-t4", **same),
        "Continue it with the option `resume`": lambda: nv.inspect(folder, table=table),
        "none is named": lambda: nv.inspect(folder, resume=True),
    }
    for text, call in refusals.items():
        with pytest.raises(nv.InputError, match=text):
            call()
    (tmp_path / "out.csv.resume").write_bytes(b"Not a database, but someone's own file." * 9)
    with pytest.raises(nv.InputError, match="another program's file"):
        nv.predict(folder, "alpha-t4", **same)
    (tmp_path / "out.csv.resume").unlink()
    with pytest.raises(nv.InputError, match=r"without the out\.csv\.resume"):
        nv.predict(folder, "alpha-t4", **same)
    assert table.read_bytes() == whole


def test_features_resume_only_with_the_same_settings(tmp_path):
    folder, table = tidy(tmp_path / "in", 2), tmp_path / "out.csv"
    nv.features(folder, "riemann", settings={"band": "1,30"}, out=table)
    assert resumed("features", folder, table, settings={"band": (1, 30)})[1] == 0
    with pytest.raises(nv.InputError, match="a setting differs"):
        resumed("features", folder, table)


def test_a_table_that_was_cut_short_is_mended_and_one_that_was_edited_is_kept(tmp_path):
    folder, table = tidy(tmp_path / "in", 3), tmp_path / "out.csv"
    nv.inspect(folder, table=table)
    whole = table.read_bytes()
    table.write_bytes(whole[:-30])
    assert (resumed("inspect", folder, table)[1], table.read_bytes()) == (0, whole)
    assert not list(tmp_path.glob("*edited*"))
    pd.read_csv(table).assign(note="seen").to_csv(table, sep=";", decimal=",", index=False)
    edited = table.read_bytes()
    result, n_done = resumed("inspect", folder, table)
    assert (n_done, table.read_bytes()) == (0, whole)
    assert (tmp_path / "out-edited-1.csv").read_bytes() == edited
    assert "out-edited-1.csv" in warnings_of(result)[0]


def test_a_second_run_cannot_write_the_same_table(tmp_path):
    folder, table = tidy(tmp_path / "in", 1), tmp_path / "out.csv"
    with pytest.raises(nv.InputError, match=r"Another run is writing|has the file open"):
        nv.inspect(
            folder, table=table, progress=lambda *_: nv.inspect(folder, table=table, resume=True)
        )


def test_no_table_replaces_a_recording_or_what_describes_one(tmp_path):
    folder = tidy(tmp_path, 1)
    np.savetxt(folder / "signal.csv", np.ones((50, 2)), delimiter=",")
    (folder / "p0_events.tsv").write_text("onset\tlabel\n1\ttone\n")
    for name in ("signal.csv", "p0_events.tsv"):
        with pytest.raises(nv.InputError, match="is itself an input"):
            nv.inspect(folder, table=folder / name, overwrite=True)
    with pytest.raises(nv.InputError, match="Tables are written as text"):
        nv.inspect(folder, table=folder / "out.xlsx", overwrite=True)


def test_a_cohort_keeps_its_metrics_when_a_file_is_absent_and_when_it_resumes(tmp_path):
    folder, trained = tidy(tmp_path, 4), model_file("riemann")
    lines = [f"s{i},{model('riemann').classes[i % 2]},p{i}.edf" for i in range(5)]
    (folder / "cohort.csv").write_text("\n".join(["subject,label,path", *lines]))
    (folder / "present.csv").write_text("\n".join(["subject,label,path", *lines[:4]]))
    saving = {"table": tmp_path / "out.csv", "resume": True}
    result = nv.predict(folder / "cohort.csv", trained, **saving)
    assert [bool(each.error) for each in result.subjects] == [False] * 4 + [True]
    assert result.facts() == nv.predict(folder / "present.csv", trained).facts() != []
    assert nv.predict(folder / "cohort.csv", trained, **saving) == result
    features = nv.features(folder / "cohort.csv", "riemann", out=tmp_path / "features.csv")
    assert list(features.columns[-2:]) == ["path", "error"]
    assert "p4.edf" in table_rows(tmp_path / "features.csv")[4]["error"]


def test_a_channel_that_no_recording_has_is_refused(tmp_path):
    with pytest.raises(nv.InputError, match="names '0z', but no recording"):
        nv.inspect(tidy(tmp_path, 1), options={"bad": ["Cz", "0z"]})


@pytest.mark.slow
@pytest.mark.skipif(UNDER_WINE, reason="a local Dask cluster hangs under Wine")
def test_several_processes_and_a_dask_cluster_give_the_same_table(tmp_path):
    from distributed import LocalCluster

    folder = untidy(tmp_path / "in")
    local = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    quiet = {"scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with LocalCluster(n_workers=1, threads_per_worker=2, **local, **quiet) as cluster:
        ways = {"one": {}, "two": {"jobs": 2}, "dask": {"dask": cluster.scheduler_address}}
        for name, way in ways.items():
            JOBS["predict"](folder, tmp_path / f"{name}.csv", **way)
        assert cluster.scheduler.n_tasks == 10
    assert len({(tmp_path / f"{name}.csv").read_bytes() for name in ways}) == 1
