// The operator's controls. All state is the server's, so a closed or reloaded page loses nothing.

import { byId, duration, element, fill } from "./dom.js";

const OFFLINE = "The study's program does not answer. If it has ended, run `neuroverdict study` again and open the new address: what was recorded is recovered.";
let state = {};
let refusal = "";
let finished = null;
let listed = null;

/** Returns whether the server did it. If not, the page says why. */
async function act(action) {
  const reply = await fetch("act", { method: "POST", body: JSON.stringify(action) }).catch(() => null);
  refusal = reply?.ok ? "" : ((await reply?.text()) ?? OFFLINE);
  show();
  return !refusal;
}

const title = ({ subject, session }) => (session ? `${subject}, session ${session}` : subject);
const standing = (text) => element("span", text === "done" ? "done" : text ? "caution" : "muted", text === "done" ? "✓ done" : text || "to do");

function link(report, text) {
  const href = `reports/${report}`;
  return report ? Object.assign(element("a", "", text), { href, target: "_blank" }) : "";
}

function button(text, action, className, disabled) {
  const node = Object.assign(element("button", className, text), { disabled });
  node.dataset.action = JSON.stringify(action);
  return node;
}

function input(name, kind) {
  const node = Array.isArray(kind)
    ? element("select", "", new Option("", ""), ...kind.map((choice) => new Option(choice, choice)))
    : Object.assign(element("input", ""), { autocomplete: "off", inputMode: kind === "number" ? "decimal" : "text" });
  node.dataset.field = name;
  return element("label", "", name, node);
}

function showReception({ study, visits }) {
  fill("study-name", study.name, ...(study.blind ? [element("span", "tag", "Blind: no verdict is shown")] : []));
  if (!byId("fields").children.length) fill("fields", ...Object.entries(study.fields).map((field) => input(...field)));
  const last = finished && visits.find((visit) => title(visit) === finished);
  fill("finished", ...(last ? [`Participant ${finished} is finished. `, last.saving ? "Saving…" : link(last.report, "Open their report")] : []));
  if (listed === visits) return;
  listed = visits;
  const row = (tag, cells) => element("tr", "", ...cells.map((cell) => element(tag, "", cell)));
  const rows = visits.map((visit) => row("td", [
    title(visit),
    ...visit.states.map(standing),
    visit.saving ? "Saving…" : link(visit.report, "Report"),
  ]));
  fill("progress", row("th", ["Participant", ...study.blocks.map(({ name }) => name), ""]), ...rows.reverse());
  const whole = visits.filter(({ states }) => states.every((text) => text === "done")).length;
  fill("progress-note", visits.length ? `${whole} of ${visits.length} complete` : "Nobody yet");
}

function showBlocks({ blocks, visit, recording, starting, flowing }, next) {
  fill("blocks", ...blocks.map((block, i) => {
    const { name, seconds, runs, verdict } = block;
    const now = recording?.block === name;
    const text = element("div", "", element("b", "", name), ` ${duration(Math.round(seconds))} `,
      now ? "recording" : standing(visit.states[i]), runs > 1 ? ` (run ${runs})` : "", element("small", "", verdict));
    const buttons = [button(runs ? "Repeat" : "Start", { do: "start", text: name }, block === next ? "primary" : "", starting || !flowing)];
    if (!["done", "skipped"].includes(visit.states[i])) buttons.push(button("Skip", { do: "skip", text: name }, "", starting));
    return element("li", now || (!recording && block === next) ? "current" : "", text, ...(now ? [] : buttons));
  }));
}

/** [look, headline, advice] */
function activity({ study, status, down }, next) {
  const { recording, starting, flowing, blocks, visit } = study;
  if (down) return ["paused", "Offline", "The study's program does not answer."];
  if (recording && status?.recording) {
    const file = `Recording to ${status.recording}`;
    if (status.state === "stalled") return ["paused", "No signal", `The block goes on when the signal returns. ${file}`];
    if (recording.paused) return ["paused", "❚❚ Paused", `The pause is kept, marked as bad. ${file}`];
    if (recording.waiting) return ["paused", "❚❚ Stimuli paused", `The stimulus window was left, or its pause key was pressed. ${file}`];
    return ["recording", `● Recording ${recording.block}`, `to ${status.recording}`];
  }
  if (starting) return ["", "Starting…", ""];
  if (next && !flowing) return ["", "Not recording", "Waiting for the signal…"];
  const fitting = blocks.some(({ runs }) => runs) ? "" : "Fit the headset until the electrodes are good. ";
  const instruction = next?.instruction ? ` Tell the participant: “${next.instruction}”` : "";
  const verb = next && visit.states[blocks.indexOf(next)] ? "repeat or skip" : "start";
  return ["", "Not recording", next ? `${fitting}Next, ${verb} ${next.name}.${instruction}` : "No block is left. Finish the participant."];
}

function showVisit({ study, status, down }) {
  const { visit, blocks, starting } = study;
  const recording = down ? null : study.recording;
  const next = blocks.find((_, i) => !["done", "skipped"].includes(visit.states[i]));
  const fields = Object.entries(visit.fields).filter(([, text]) => text).map((pair) => pair.join(" "));
  fill("who", element("b", "", `Participant ${title(visit)}`), element("div", "muted", fields.join(", ")));
  showBlocks(study, next);
  const [look, headline, advice] = activity(state, next);
  byId("transport").className = `strip ${look}`;
  fill("activity", headline);
  fill("advice", advice);
  fill("remaining", ...(recording ? [`${duration(recording.remaining)} left`] : []));
  fill("pause", recording?.paused ? "Resume" : "Pause");
  byId("go-on").hidden = !recording?.waiting || recording.paused || status?.state === "stalled";
  byId("pause").hidden = byId("stop").hidden = !recording;
  Object.assign(byId("finish"), { disabled: starting, className: next ? "" : "primary" });
  const [chooser, names] = [byId("electrode"), status?.channels.filter(({ brain }) => brain).map(({ name }) => name)];
  if (names && `${names}` !== `${[...chooser.options].map(({ value }) => value)}`) chooser.replaceChildren(...names.map((name) => new Option(name, name)));
  fill("mark", visit.bad.includes(chooser.value) ? "Mark good" : "Mark bad");
  fill("marked", visit.bad.length ? `Marked bad: ${visit.bad.join(", ")}` : "");
  fill("last-note", ...visit.notes.slice(-1).map(([when, text]) => `Noted at ${when.slice(11)}: ${text}`));
}

function show() {
  const { study, down } = state;
  if (!study) return;
  const problems = new Set(down ? [OFFLINE] : [refusal, ...study.problems]);
  fill("problems", ...[...problems].filter(Boolean).map((text) => element("li", "", text)));
  byId("reception").hidden = Boolean(study.visit);
  byId("visit").hidden = !study.visit;
  (study.visit ? showVisit : showReception)(state);
}

const inputs = () => [...byId("fields").querySelectorAll("[data-field]")];

document.addEventListener("state", ({ detail }) => {
  state = detail;
  show();
});
byId("subject").oninput = () => {
  const known = state.visits.some(({ subject }) => subject === byId("subject").value.trim().replace(/^sub-/, ""));
  fill("returning", known ? "This participant has been here. Fields that you leave empty keep their values." : "");
};
byId("entry").onsubmit = async (event) => {
  event.preventDefault();
  const fields = Object.fromEntries(inputs().map((node) => [node.dataset.field, node.value]));
  if (await act({ do: "enter", text: byId("subject").value, session: byId("session").value, fields })) {
    byId("entry").reset();
    fill("returning");
  }
};
byId("blocks").onclick = ({ target }) => target.dataset.action && act(JSON.parse(target.dataset.action));
byId("finish").onclick = () => {
  finished = title(state.study.visit);
  act({ do: "finish" });
};
byId("go-on").onclick = () => act({ do: "resume" });
byId("pause").onclick = () => act({ do: state.study.recording?.paused ? "resume" : "pause" });
byId("stop").onclick = () => act({ do: "stop" });
byId("electrode").onchange = show;
byId("mark").onclick = () => {
  const text = byId("electrode").value;
  act({ do: state.study.visit.bad.includes(text) ? "good" : "bad", text });
};
byId("noting").onsubmit = async (event) => {
  event.preventDefault();
  if (await act({ do: "note", text: byId("note").value })) byId("noting").reset();
};
