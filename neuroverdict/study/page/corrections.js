// The dialog in which a visit's id, session and fields are corrected, and its runs are moved or excluded.

import { send } from "./acting.js";
import { byId, duration, element, fill } from "./dom.js";
import { offerFields, tableRow, typedFields } from "./form.js";

const dialog = byId("correction");
let [key, moving] = [0, null];

function say(text, className) {
  fill("correction-outcome", text);
  byId("correction-outcome").className = className;
}

async function change(action) {
  say("Saving…", "muted");
  const { done, refusal } = await send({ ...action, visit: key, reason: byId("reason").value });
  say(done ? "Saved. The files, the table and the reports follow." : refusal, done ? "done" : "refusal");
  if (done) byId("reason").value = "";
  return done;
}

function offer(text, action, run) {
  const node = Object.assign(element("button", "", text), { type: "button" });
  Object.assign(node.dataset, { do: action, run: run.stem, name: `run ${run.number} of ${run.task}` });
  return node;
}

function runRow(run) {
  const use = run.used ? element("span", "done", "✓ used") : element("span", "caution", `not used${run.reason ? `: ${run.reason}` : ""}`);
  const toggle = run.used ? offer("Exclude", "exclude", run) : offer(run.reason ? "Restore" : "Accept", "use", run);
  return tableRow("td", [run.block, run.number, run.state, duration(Math.round(run.seconds)), use, [toggle, " ", offer("Move", "move", run)]]);
}

export function showCorrection({ visits }) {
  const visit = dialog.open && visits.find((each) => each.key === key);
  if (!visit) return;
  fill("correction-title", `Correct participant ${visit.title}, of ${visit.date}`);
  fill("runs", ...(visit.runs.length ? [tableRow("th", ["Block", "Run", "Outcome", "Length", "In the data", ""]), ...visit.runs.map(runRow)] : []));
  fill("changes", ...visit.changes.toReversed().map(([when, text]) => element("li", "", `${when}: ${text}`)));
}

export function openCorrection(state, visit) {
  key = visit.key;
  byId("new-subject").value = visit.subject;
  byId("new-session").value = visit.session;
  byId("reason").value = "";
  byId("moving").hidden = true;
  offerFields(byId("new-fields"), state.study, visit.fields);
  say("", "");
  dialog.showModal();
  showCorrection(state);
}

byId("correcting").onsubmit = (event) => {
  event.preventDefault();
  change({ do: "correct", text: byId("new-subject").value, session: byId("new-session").value, fields: typedFields(byId("new-fields")) });
};
byId("runs").onclick = ({ target: { dataset } }) => {
  if (!dataset.do) return;
  byId("moving").hidden = dataset.do !== "move";
  if (dataset.do !== "move") return change({ do: dataset.do, run: dataset.run });
  moving = dataset.run;
  byId("moving").reset();
  fill("moving-title", `Move ${dataset.name} to`);
  byId("move-subject").focus();
};
byId("moving").onsubmit = async (event) => {
  event.preventDefault();
  const done = await change({ do: "move", run: moving, text: byId("move-subject").value, session: byId("move-session").value });
  byId("moving").hidden = done;
};
byId("close-correction").onclick = () => dialog.close();
// The entry form has inputs for the same fields.
dialog.onclose = () => dialog.open || byId("new-fields").replaceChildren();
