// Each method's verdict as it stands, in the words that the terminal uses too.

import { colourOf, namer } from "./colours.js";
import { bar, element, fill, percent, reveal, row } from "./dom.js";

function member(own) {
  const probability = own.probability == null ? "" : `, P = ${own.probability.toFixed(2)}`;
  return row(own.method, own.label == null ? "no verdict" : `${own.decided ? "✓ " : ""}${own.label}${probability}`);
}

function candidates(probabilities) {
  const names = Object.keys(probabilities);
  const short = namer(names);
  return element("div", "candidate", ...names.flatMap((name) => [
    element("span", "", short(name)),
    bar(probabilities[name], "progress", colourOf(name)),
    element("span", "", percent(probabilities[name])),
  ]));
}

function card({ latest, words, progress }) {
  const { decided, final, method, probabilities, reason } = latest;
  const standing = words.standing ? [element("span", "tag standing", decided ? "✓ Decided" : "Undecided")] : [];
  const lead = words.standing && !decided ? "Leaning only. " : "";
  const chosen = words.measure && Object.keys(probabilities).length;
  return element(
    "article",
    decided ? "decided" : "",
    element("div", "headline", element("span", "label", words.headline), ...standing),
    chosen ? candidates(probabilities) : element("p", "measure", words.measure),
    ...(progress == null ? [] : [bar(progress, "progress")]),
    ...(reason ? [element("p", latest.label == null ? "caution" : "", reason)] : []),
    element("p", "muted", `${lead}${final ? "Final verdict" : "Interim verdict"} of ${method}${latest.simulated ? ", simulated" : ""}.`),
    ...Object.entries(latest.estimates).map(([name, value]) => row(name, `about ${value?.toPrecision(3) ?? "?"}`)),
    ...latest.members.map(member),
  );
}

export function showVerdict({ verdict, status }) {
  const cards = verdict.courses.map(card);
  if (verdict.trial) cards.push(element("article", "muted", `Latest ${verdict.trial}`));
  const awaited = !status ? "No run yet." : status.methods.length ? "Waiting for the first evidence." : "This run has no model, and so no verdict.";
  reveal("verdict", cards.length || !status || status.methods.length);
  fill("verdict", ...(cards.length ? cards : [element("p", "muted", awaited)]));
}
