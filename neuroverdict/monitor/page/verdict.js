// Each method's verdict as it stands, in the words that the terminal uses too.

import { ENDINGS } from "./banner.js";
import { colourOf, namer, withUnit } from "./colours.js";
import { bar, clockTime, duration, element, fill, percent, reveal, row } from "./dom.js";

const MOST_BARS = 12;
const LIKELIEST = 5;

function member(own) {
  const probability = own.probability == null ? "" : `, P = ${own.probability.toFixed(2)}`;
  return row(own.method, own.label == null ? "no verdict" : `${own.decided ? "✓ " : ""}${own.label}${probability}`);
}

function candidates(verdict) {
  const { probabilities } = verdict;
  const all = Object.keys(probabilities);
  const names = all.length > MOST_BARS ? all.sort((a, b) => probabilities[b] - probabilities[a]).slice(0, LIKELIEST) : all;
  const short = namer(names);
  return element("div", "candidate", ...names.flatMap((name) => [
    element("span", "", withUnit(short(name), verdict)),
    bar(probabilities[name], "progress", colourOf(name)),
    element("span", "", percent(probabilities[name])),
  ]));
}

/** A speller's choices so far, as text. */
function spelled(choices) {
  if (!choices.length) return [];
  const gap = choices.some(({ label }) => label?.length > 1) ? " " : "";
  const letters = choices.map(({ label, decided }) => element("span", decided ? "" : "caution", `${label ?? "?"}${gap}`));
  const unsure = choices.some(({ decided }) => !decided) ? " (underlined: undecided)" : "";
  return [element("p", "muted", `Chosen so far${unsure}`), element("p", "spelled", ...letters)];
}

function card({ latest, words, sentence, progress }) {
  const { choices = [], decided, final, label, method, probabilities, reason } = latest;
  // Flicker never decides, and has no label while no frequency stands out, which is no fault.
  const flicker = method === "flicker" && Object.keys(probabilities).length > 0;
  const headline = flicker ? (label == null ? "no flicker attended" : withUnit(label, latest)) : words.headline;
  const standing = words.standing && !flicker ? [element("span", "tag standing", decided ? "✓ Decided" : "Undecided")] : [];
  const lead = standing.length && !decided ? "Leaning only. " : "";
  // Without a label there is no measure, and shares would pass for a verdict.
  const chosen = words.measure && Object.keys(probabilities).length;
  return element(
    "article",
    decided || (flicker && label != null) ? "decided" : "",
    ...spelled(choices),
    element("div", "headline", element("span", "label", headline), ...standing),
    ...(sentence ? [element("p", "", sentence)] : []),
    chosen ? candidates(latest) : element("p", "measure", words.measure),
    ...(progress == null ? [] : [bar(progress, "progress")]),
    ...(reason ? [element("p", label == null && !flicker ? "caution" : "", reason)] : []),
    element("p", "muted", `${lead}${final ? "Final verdict" : "Interim verdict"} of ${method}${latest.simulated ? ", simulated" : ""}.`),
    ...Object.entries(latest.estimates).map(([name, value]) => row(name, `about ${value?.toPrecision(3) ?? "?"}`)),
    ...latest.members.map(member),
  );
}

/** A verdict stays up after its run, when someone else may be in the chair. */
function origin(status, heard) {
  const ago = Math.floor((Date.now() - heard) / 60_000);
  const when = `${clockTime(heard)}${ago ? ` (${duration(60 * ago)} ago)` : ""}`;
  return element("p", "caution origin", `This is not live. It came from ${status.source}, which ended at ${when}.`);
}

export function showVerdict({ verdict, status, study, heard }) {
  const cards = verdict.courses.map(card);
  if (cards.length && status?.state in ENDINGS) cards.unshift(origin(status, heard));
  if (verdict.trial) cards.push(element("article", "muted", `Latest ${verdict.trial}`));
  const awaited = !status ? "No run yet." : status.methods.length ? "Waiting for the first evidence." : "This run has no model, and so no verdict.";
  reveal("verdict", cards.length || !(status || study) || status?.methods.length);
  fill("verdict", ...(cards.length ? cards : [element("p", "muted", awaited)]));
}
