// The operator's controls. All state is the server's, so a closed or reloaded page loses nothing.

import { OFFLINE, send } from "./acting.js";
import { openCorrection, showCorrection } from "./corrections.js";
import { byId, duration, element, fill } from "./dom.js";
import { hasData, link, offerFields, standing, tableRow, typedFields } from "./form.js";

let state = {};
let refusal = "";
let finished = null;
let listed = null;
let chosen = null;
let situation = "";
let notedFor = null;

/** Returns whether the server did it. If not, the page says why. */
async function act(action) {
  const outcome = await send({ visit: state.study.visit?.key ?? 0, ...action });
  refusal = outcome.refusal;
  show();
  return outcome.done;
}

function offer(text, action, className = "", disabled = false) {
  const node = Object.assign(element("button", className, text), { disabled });
  node.dataset.action = JSON.stringify(action);
  return node;
}

function showReception({ study, visits }) {
  fill("study-name", study.name, ...(study.blind ? [element("span", "tag", "Blind: no verdict is shown")] : []));
  if (!byId("fields").children.length) offerFields(byId("fields"), study);
  const last = visits.find(({ key }) => key === finished);
  fill("finished", ...(last ? [`Participant ${last.title} is finished. `, last.saving ? "Saving…" : link(last.report, "Open their report")] : []));
  if (listed === visits) return;
  listed = visits;
  const names = Object.keys(study.fields);
  const rows = visits.map((visit) => tableRow("td", [
    visit.title,
    visit.date,
    ...names.map((name) => visit.fields[name] ?? ""),
    ...visit.states.map(standing),
    visit.saving ? "Saving…" : link(visit.report, "Report"),
    offer("Correct", visit.key),
  ]));
  fill("progress", tableRow("th", ["Participant", "Date", ...names, ...study.blocks.map(({ name }) => name), "", ""]), ...rows.reverse());
  const whole = visits.filter(({ states }) => states.every(hasData)).length;
  fill("progress-note", visits.length ? `${whole} of ${visits.length} complete` : "Nobody yet");
}

/** What can be done with a block. A partial run can be accepted, and a replaced one kept too. */
function blockButtons(name, runs, blockState, isNext, { starting, flowing }) {
  const buttons = [offer(runs.length ? "Repeat" : "Start", { do: "start", text: name }, isNext ? "primary" : "", starting || !flowing)];
  const last = runs.at(-1);
  const replaced = last?.used && runs.findLast((run) => run.replaced_by === last.number);
  if (replaced) buttons.push(offer("Keep both", { do: "use", run: replaced.stem }, "", starting));
  if (hasData(blockState) || blockState === "skipped") return buttons;
  if (last?.seconds && !last.reason) buttons.push(offer("Accept", { do: "use", run: last.stem }, "", starting));
  return [...buttons, offer("Skip", { do: "skip", text: name }, "", starting)];
}

function showBlocks(study, next) {
  const { blocks, visit, recording } = study;
  fill("blocks", ...blocks.map((block, i) => {
    const { name, seconds, verdict } = block;
    const now = recording?.block === name;
    const runs = visit.runs.filter((run) => run.block === name);
    const used = runs.filter((run) => run.used).map((run) => run.number);
    const which = runs.length > 1 && used.length && !now ? ` (${used.length > 1 ? "runs" : "run"} ${used.join(" and ")})` : "";
    const text = element("div", "", element("b", "", name), ` ${duration(Math.round(seconds))} `,
      now ? "recording" : standing(visit.states[i]), which, element("small", "", verdict));
    const buttons = now ? [] : blockButtons(name, runs, visit.states[i], block === next, study);
    return element("li", now || (!recording && block === next) ? "current" : "", text, ...buttons);
  }));
}

/** [look, headline, advice] */
function activity({ study, status, down }, next) {
  const { recording, starting, flowing, visit, kept } = study;
  if (down) return ["paused", "Offline", "The study's program does not answer."];
  if (recording && status?.recording) {
    const file = `Recording to ${status.recording}`;
    if (status.state === "stalled") return ["paused", "No signal", `The block goes on when the signal returns. ${file}`];
    if (recording.paused) return ["paused", "❚❚ Paused", `The pause is kept, marked as bad. ${file}`];
    if (recording.waiting) return ["paused", "❚❚ Stimuli paused", `The stimulus window was left, or its pause key was pressed. ${file}`];
    const replaced = visit.runs.findLast((run) => run.used && run.block === recording.block);
    return ["recording", `● Recording ${recording.block}`, `to ${status.recording}${replaced ? `. If it is completed, it replaces run ${replaced.number}.` : ""}`];
  }
  if (starting) return ["", "Starting…", ""];
  const lastHasData = hasData(visit.states[study.blocks.findIndex(({ name }) => name === visit.runs.at(-1)?.block)]);
  if (kept && !lastHasData) return ["", "Not recording", `${kept}${flowing ? "" : " Waiting for the signal…"}`];
  const fitting = visit.runs.length ? "" : "Fit the headset until the electrodes are good. ";
  const instruction = next?.instruction ? ` Tell the participant: “${next.instruction}”` : "";
  const verb = next && visit.states[study.blocks.indexOf(next)] ? "repeat or skip" : "start";
  const advice = !next ? "No block is left. Finish the participant." : flowing ? `${fitting}Next, ${verb} ${next.name}.${instruction}` : "Waiting for the signal…";
  return ["", "Not recording", `${kept} ${advice}`.trim()];
}

/** The electrode to mark is the channel that was chosen last, here or anywhere on the monitor. */
function showElectrode({ study, status, features }) {
  const [chooser, names] = [byId("electrode"), status?.channels.filter(({ brain }) => brain).map(({ name }) => name)];
  if (names && `${names}` !== `${[...chooser.options].map(({ value }) => value)}`) chooser.replaceChildren(...names.map((name) => new Option(name, name)));
  const wanted = chosen ?? features?.channel;
  if (wanted && chooser.value !== wanted) chooser.value = wanted;
  byId("mark").disabled = !chooser.value;
  fill("mark", study.visit.bad.includes(chooser.value) ? "Mark good" : "Mark bad");
  fill("marked", study.visit.bad.length ? `Marked bad: ${study.visit.bad.join(", ")}` : "");
}

function showVisit({ study, status, down }) {
  const { visit, blocks, starting } = study;
  const recording = down ? null : study.recording;
  const next = blocks.find((_, i) => !hasData(visit.states[i]) && visit.states[i] !== "skipped");
  const fields = Object.entries(visit.fields).filter(([, text]) => text).map((pair) => pair.join(" "));
  fill("who", element("b", "", `Participant ${visit.title}`), " ", element("span", "muted", fields.join(", ")));
  showBlocks(study, next);
  const [look, headline, advice] = activity(state, next);
  byId("transport").className = `strip ${look}`;
  fill("activity", headline);
  fill("advice", advice);
  fill("remaining", ...(recording ? [`${duration(recording.remaining)} left`] : []));
  fill("pause", recording?.paused ? "Resume" : "Pause");
  byId("go-on").hidden = !recording?.waiting || recording.paused || status?.state === "stalled";
  byId("pause").hidden = byId("stop").hidden = !recording;
  byId("correct").disabled = starting;
  Object.assign(byId("finish"), { disabled: starting, className: next ? "" : "primary" });
  showElectrode(state);
  fill("last-note", ...visit.notes.slice(-1).map(([when, text]) => `Noted at ${when.slice(11)}: ${text}`));
}

function show() {
  const { study, down } = state;
  if (!study) return;
  // A refusal holds only for the situation in which it was given.
  const now = `${study.visit?.key} ${study.starting} ${study.visit && study.flowing} ${down}`;
  if (now !== situation) [situation, refusal] = [now, ""];
  if (study.visit?.key !== notedFor) [notedFor, byId("note").value] = [study.visit?.key, ""];
  const problems = new Set(down ? [OFFLINE] : [refusal, ...study.problems]);
  fill("problems", ...[...problems].filter(Boolean).map((text) => element("li", "", text)));
  byId("reception").hidden = Boolean(study.visit);
  byId("visit").hidden = !study.visit;
  (study.visit ? showVisit : showReception)(state);
  showCorrection(state);
}

async function addNote() {
  const done = await act({ do: "note", text: byId("note").value });
  if (done) byId("noting").reset();
  return done;
}

document.addEventListener("state", ({ detail }) => {
  state = detail;
  show();
});
document.addEventListener("chosen", ({ detail }) => {
  chosen = detail;
  show();
});
byId("entry").onsubmit = async (event) => {
  event.preventDefault();
  byId("enter").disabled = true;
  const done = await act({ do: "enter", text: byId("subject").value, session: byId("session").value, fields: typedFields(byId("fields")) });
  byId("enter").disabled = false;
  if (done) byId("entry").reset();
};
byId("progress").onclick = ({ target }) => {
  const visit = state.visits.find(({ key }) => `${key}` === target.dataset.action);
  if (visit) openCorrection(state, visit);
};
byId("correct").onclick = () => openCorrection(state, state.study.visit);
byId("blocks").onclick = ({ target }) => target.dataset.action && act(JSON.parse(target.dataset.action));
byId("finish").onclick = async () => {
  finished = state.study.visit.key;
  // A note that was typed but not added is about this participant.
  if (!byId("note").value.trim() || (await addNote())) act({ do: "finish", visit: finished });
};
byId("go-on").onclick = () => act({ do: "resume" });
byId("pause").onclick = () => act({ do: state.study.recording?.paused ? "resume" : "pause" });
byId("stop").onclick = () => act({ do: "stop" });
byId("electrode").onchange = ({ target }) => document.dispatchEvent(new CustomEvent("choose", { detail: target.value }));
byId("mark").onclick = () => {
  const text = byId("electrode").value;
  act({ do: state.study.visit.bad.includes(text) ? "good" : "bad", text });
};
byId("noting").onsubmit = (event) => {
  event.preventDefault();
  addNote();
};
