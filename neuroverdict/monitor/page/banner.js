// The header: what state the run is in, and the warnings.

import { byId, clockTime, counted, duration, element, fill } from "./dom.js";
import { hasHum, isBad } from "./head.js";

// A run sends its status every second.
const SILENT_SECONDS = 4;
export const ENDINGS = {
  ended: ["done", "Run ended", "The run ended"],
  interrupted: ["done", "Run stopped", "The run was stopped"],
  lost: ["broken", "Source lost", "The source went away for good, so the run ended"],
  failed: ["broken", "Run failed", "An error, shown in the run's terminal, ended the run"],
};

/** [tone, headline, explanation] */
function describe({ status, down, silence, heard, endpoint, study }) {
  if (study && !down && !(study.connected && status)) return ["stalled", "Connecting", `Looking for ${endpoint}. Check the device and its connection.`];
  if (status && status.state in ENDINGS) {
    const [tone, headline, cause] = ENDINGS[status.state];
    const closed = down ? " The monitor has closed; this page keeps the last state." : "";
    return [tone, headline, `${status.source}: ${cause} at ${clockTime(heard)}, after ${duration(status.stream_time)} of signal.${closed}`];
  }
  if (down) return ["broken", "Monitor offline", "Nothing here is current. The run may still be going on. Trying to reconnect."];
  if (!status) return ["idle", "Waiting for a run", `Listening to ${endpoint}. If a run is going, check its endpoint and keys.`];
  if (silence > SILENT_SECONDS) {
    return ["broken", "Run silent", `Nothing has come from the run for ${duration(silence)}. Check that it is still running.`];
  }
  if (status.state === "stalled") return ["stalled", "Stalled", `No samples are coming from ${status.source}. Check the device and its connection.`];
  if (status.state === "ready") return ["idle", "Ready", `Waiting for the first samples from ${status.source}.`];
  const electrodes = status.channels.filter(({ brain }) => brain).length;
  const others = status.channels.length - electrodes;
  const channels = counted(electrodes, "electrodes") + (others ? ` and ${counted(others, "other channels")}` : "");
  return ["live", "Streaming", `${status.source} · ${channels} · ${Number(status.sfreq.toFixed(2))} Hz`];
}

/** Returns the tone. */
export function showBanner(state) {
  const [tone, headline, cause] = describe(state);
  document.body.dataset.tone = tone;
  document.title = `${headline} · neuroverdict`;
  fill("state", headline);
  fill("cause", cause);
  fill("notice", state.notice ?? "");
  const recording = state.status?.recording && !(state.study && !state.study.recording);
  const over = state.status?.state in ENDINGS;
  byId("recording").hidden = !recording || (tone === "broken" && !over);
  fill("recording", recording ? `${over ? "Recorded" : "● Recording"} to ${state.status.recording}` : "");
  const verdicts = state.verdict?.courses.map((course) => course.latest) ?? [];
  const reports = state.status ? [...verdicts, state.status] : verdicts;
  byId("simulated").hidden = !reports.some((report) => report.simulated);
  const bad = state.status?.channels.filter(isBad) ?? [];
  const electrodes = state.status?.channels.filter(({ brain }) => brain) ?? [];
  const humming = electrodes.filter(hasHum).length;
  const faults = bad.length > 2 ? [`${bad.length} bad electrodes`] : bad.map((c) => `${c.name} ${c.quality}`);
  if (2 * humming > electrodes.length) faults.push(`mostly mains hum on ${humming} of ${electrodes.length}`);
  fill("electrodes", ...(faults.length ? [faults.join(", ")] : []));
  // A verdict's reason stands in its own panel.
  const reasons = verdicts.map(({ reason }) => reason ?? "").join(" ");
  const ofStudy = state.study?.warnings ?? [];
  const warnings = new Set([...reports.flatMap((report) => report.warnings).filter((text) => !reasons.includes(text)), ...ofStudy]);
  fill("warnings", ...[...warnings].map((text) => element("li", "", text)));
  return tone;
}
