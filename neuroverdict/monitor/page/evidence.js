// What was accepted, rejected and rebuilt, and why.

import { bar, count, counted, duration, element, fill, inOrder, reveal, row } from "./dom.js";

const commonestFirst = (counts) => Object.entries(counts).sort((a, b) => b[1] - a[1]);

function tally(title, { accepted, reasons, unit, conditions = {}, interpolated = {} }, [kept, lost] = ["accepted", "rejected"]) {
  const rejected = Object.values(reasons).reduce((sum, number) => sum + number, 0);
  if (!accepted && !rejected) return null;
  return element(
    "article",
    "",
    element("p", "muted", title),
    element("p", "", element("b", "", counted(accepted, unit)), ` ${kept}, `, element("b", "", count(rejected)), ` ${lost}`),
    bar(accepted / (accepted + rejected)),
    ...commonestFirst(interpolated).map(([name, number]) => row(`↻ ${name} rebuilt from its neighbours`, count(number), "caution")),
    ...commonestFirst(reasons).map(([reason, number]) => row(`✕ ${reason}`, count(number), "caution")),
    ...Object.keys(conditions).sort(inOrder).map((label) => row(`✓ marker ${label}`, count(conditions[label]))),
  );
}

export function showEvidence({ verdict, status }) {
  const tallies = verdict.courses.map(({ latest: { method, evidence } }) =>
    tally(`For ${method}, from ${duration(evidence.seconds)} of signal`, evidence));
  if (status) {
    tallies.push(tally("For the evoked response only", { ...status.fates.epochs, unit: "epochs" }));
    if (!status.methods.length) tallies.push(tally("The signal", { ...status.fates.windows, unit: "windows" }, ["clean", "with a fault"]));
  }
  const cards = tallies.filter(Boolean);
  reveal("evidence", cards.length);
  fill("evidence", ...cards);
}
