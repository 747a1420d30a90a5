"""One self-contained, printable HTML page on a recording."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

from neuroverdict.base.errors import counted, listed
from neuroverdict.base.notices import NoticeKind
from neuroverdict.base.settings import shown
from neuroverdict.inference import wording
from neuroverdict.inference.messages import Status, Verdict, read_verdict, warnings_by_key
from neuroverdict.inference.verdict_history import VerdictHistory, follow
from neuroverdict.models.model import Model, model_digest
from neuroverdict.recording.provenance import Ending
from neuroverdict.recording.stored_run import StoredRun
from neuroverdict.report.plot import Plot, ReportTable
from neuroverdict.report.recording import evoked, quality, spectra, verdicts
from neuroverdict.report.recording.contrast import DifferenceWave
from neuroverdict.report.recording.summary import RecordingSummary, RepeatedDetection
from neuroverdict.report.templates import write_page

_MODEL_FACTS = ("method", "classes", "n_subjects", "simulated", "validation")


@dataclass(frozen=True)
class _Outcome:
    """A verdict at the top of the page, with where it came from and its plots."""

    verdict: Verdict
    headline: str
    """The result in a sentence, where the verdict's own words would say too little."""
    stored: bool
    plots: Iterator[Plot]


def write_report(
    summary: RecordingSummary,
    model: Model | None,
    stored: StoredRun | None,
    path: Path,
    overwrite: bool,
    blind: bool,
) -> None:
    """Write the page on a finished replay, and on the verdicts that were `stored` with it."""
    status = summary.status
    assert status
    earlier = _read_verdicts(stored, summary) if stored and not blind else {}
    outcomes = [_outcome(summary, history, False) for history in summary.verdicts.values()]
    outcomes += [_outcome(summary, history, True) for history in earlier.values()]
    finals = [outcome.verdict for outcome in outcomes]
    recorded = stored.warnings() if stored else []
    standing = wording.standing_warnings([*status.warnings, *recorded], finals)
    said = {*warnings_by_key(status), *recorded}.union(*map(warnings_by_key, finals))
    # Every run begins without an epoch of some condition, which matters only if it ends so too.
    said.add(NoticeKind.MISSING_CONDITIONS().text)
    ending = stored.ending() if stored else None
    write_page(
        "recording/page.html.jinja",
        path,
        overwrite,
        name=stored.path.name if stored else summary.info.name,
        ending=ending,
        blind=blind,
        overview=_overview(summary, status),
        simulated=summary.info.simulated or any(verdict.simulated for verdict in finals),
        outcomes=outcomes,
        trials=list(verdicts.trial_plots(summary.trials)),
        electrodes=_electrodes(summary),
        standing=[text for text in standing if not (ending and ending.text in text)],
        passing=[text for key, text in summary.warnings.items() if not said & {key, text}],
        remarks=list(summary.remarks.plots()),
        quality=quality.plots(summary),
        spectra=spectra.plots(summary),
        evoked=evoked.plots(summary),
        models=[] if blind else list(_models(model, stored, list(earlier))),
        facts=[Plot("Facts", "", table=ReportTable((), _facts(summary, status, stored, ending)))],
    )


def _read_verdicts(stored: StoredRun, summary: RecordingSummary) -> dict[str, VerdictHistory]:
    histories: dict[str, VerdictHistory] = {}
    for fields in stored.verdicts():
        verdict = read_verdict(fields, stored.path)
        follow(histories, verdict)
        summary.keep_warnings(verdict)
    return histories


def _outcome(summary: RecordingSummary, history: VerdictHistory, stored: bool) -> _Outcome:
    verdict, suffix = history.latest, ", as recorded" if stored else ""
    headline, plots = verdicts.decoder_headline(history), verdicts.plots(history, suffix)
    compared = summary.comparisons.get(RepeatedDetection.method if stored else "detect")
    if verdict.method == "detect" and compared:
        difference = DifferenceWave(compared, summary.info)
        headline = difference.headline(verdict)
        title = "Difference wave of the recorded run" if stored else "Difference wave"
        plots = chain(difference.plots(verdict, title), plots)
    return _Outcome(verdict, headline, stored, plots)


def _length(seconds: float) -> str:
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes} min {rest} s" if minutes > 1 else f"{seconds:.1f} s"


def _overview(summary: RecordingSummary, status: Status) -> str:
    info, eeg = summary.info, all(channel.kind == "eeg" for channel in summary.electrodes)
    electrodes = counted(len(summary.electrodes), "electrodes" if eeg else "sensors")
    date = f", recorded on {info.start_time:%Y-%m-%d at %H:%M}" if info.start_time else ""
    return f"{_length(status.stream_time)} of signal from {electrodes} at {info.sfreq:g} Hz{date}."


def _electrodes(summary: RecordingSummary) -> str:
    """One sentence on the signal's quality, or nothing if none was judged."""
    if not summary.quality:
        return ""
    shares = summary.usable_shares()
    if not (poor := [name for name, share in shares.items() if share < 0.9]):
        return "Every electrode was usable for at least 90% of the time."
    named = listed([f"{name} ({1 - shares[name]:.0%})" for name in poor], 8)
    return f"These electrodes were bad for more than 10% of the time: {named}."


def _models(model: Model | None, stored: StoredRun | None, methods: list[str]) -> Iterator[Plot]:
    if model:
        facts = {name: getattr(model, name) for name in _MODEL_FACTS}
        facts["digest"] = model_digest(model)
        yield verdicts.model_plot(facts, "The model of this report")
    title, origin = "The model of the recorded run", stored.provenance if stored else None
    if origin and origin.model_summary:
        named = {"file": origin.model, "digest": origin.model_digest}
        yield verdicts.model_plot({**origin.model_summary, **named}, title)
    elif set(methods) - {"detect", "flicker"} and not model:
        yield Plot(title, "The recording does not describe its model. Give that with --model.")


def _facts(
    summary: RecordingSummary, status: Status, stored: StoredRun | None, ending: Ending | None
) -> list[tuple[str, object]]:
    info = summary.info
    others = [f"{c.name} ({c.kind})" for c in info.channels if c not in summary.electrodes]
    no_gap = "none, up to its early end" if ending and ending.early else "none"
    start = info.start_time.isoformat(" ", "seconds") if info.start_time else "not known"
    rows: list[tuple[str, object]] = [
        ("Source", info.name),
        ("Start", start),
        ("Length", f"{status.samples.received:,} samples at {info.sfreq:g} Hz"),
        ("Ending", ending and ending.text),
        ("Electrodes", ", ".join(c.name for c in summary.electrodes) or "none"),
        ("Marked bad", ", ".join(c.name for c in info.channels if c.bad)),
        ("Other channels", ", ".join(others)),
        ("Device", info.device),
        ("Reference", info.reference or "not known"),
        ("Filters in the header", info.filters),
        ("Mains", f"{status.mains:g} Hz" if status.mains else "not detected"),
        ("Gaps", verdicts.tallied(status.gaps) or no_gap),
        ("Samples lost", f"{status.samples.lost:,}"),
        ("Markers lost", verdicts.tallied(status.lost_markers)),
    ]
    if origin := stored.provenance if stored else None:
        rows.append(("Recorded by", f"neuroverdict {origin.version}"))
        rows.append(("Settings of the run", ", ".join(_assignments(origin.settings))))
    return [row for row in rows if row[1]]


def _assignments(settings: dict[str, object], prefix: str = "") -> Iterator[str]:
    for key, value in settings.items():
        if isinstance(value, dict):
            yield from _assignments(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}={shown(value)}"
