// The footer: lag and losses.

import { count, duration, element, fill } from "./dom.js";

const LATE_MS = 500;

const figure = (name, value, worrying = false) =>
  element("div", "", element("dt", "", name), element("dd", worrying ? "caution" : "", value));

function loss(name, total, reasons = []) {
  const why = reasons.map(([reason, number]) => `${reason}: ${count(number)}`).join(", ");
  return figure(name, why ? `${count(total)} (${why})` : count(total), total > 0);
}

export function showStream({ status, verdict }) {
  if (!status) return fill("stream");
  const latency = verdict.courses[0]?.latest.latency_ms;
  fill(
    "stream",
    figure("Signal", duration(status.stream_time)),
    figure("Lag", `${status.lag_ms.toFixed(0)} ms`, status.lag_ms > LATE_MS),
    ...(latency === undefined ? [] : [figure("Verdict latency", `${latency.toFixed(0)} ms`, latency > LATE_MS)]),
    loss("Samples lost", status.samples.lost),
    loss("Gaps", status.totals.gaps, status.gaps),
    figure("Markers", count(status.totals.markers)),
    loss("Markers lost", status.totals.lost_markers, status.lost_markers),
  );
}
