// What was accepted and rejected, and why.

import { count, duration, element, fill, row } from "./dom.js";

const commonestFirst = (counts) => Object.entries(counts).sort((a, b) => b[1] - a[1]);

function tally(title, { accepted, reasons, conditions = {} }) {
  const rejected = Object.values(reasons).reduce((sum, number) => sum + number, 0);
  if (!accepted && !rejected) return null;
  const share = element("div", "");
  share.style.width = `${(100 * accepted) / (accepted + rejected)}%`;
  return element(
    "article",
    "",
    element("p", "muted", title),
    element("p", "", element("b", "", count(accepted)), " accepted, ", element("b", "", count(rejected)), " rejected"),
    element("div", "share", share),
    ...commonestFirst(reasons).map(([reason, number]) => row(`✕ ${reason}`, count(number), "caution")),
    ...commonestFirst(conditions).map(([label, number]) => row(`✓ ${label}`, count(number))),
  );
}

export function showEvidence({ verdict, status }) {
  const tallies = verdict.courses.map(({ latest: { method, evidence } }) =>
    tally(`For ${method}, from ${duration(evidence.seconds)} of signal`, evidence));
  if (status) {
    tallies.push(tally("Epochs for the evoked response only", status.fates.epochs));
    if (!status.methods.length) tallies.push(tally("Windows of signal", status.fates.windows));
  }
  const cards = tallies.filter(Boolean);
  fill("evidence", ...(cards.length ? cards : [element("p", "muted", "None yet.")]));
}
