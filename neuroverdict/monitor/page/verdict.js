// Each method's verdict as it stands, in words.

import { element, fill, row } from "./dom.js";

function measure({ probability, e_value, score }, positive) {
  if (probability != null) return `P(${positive}) = ${probability.toFixed(3)}`;
  if (e_value != null) return `e-value ${e_value.toPrecision(3)}`;
  return score == null ? "" : `score ${score.toFixed(3)}, not a probability`;
}

function member(own) {
  const probability = own.probability == null ? "" : `, P = ${own.probability.toFixed(2)}`;
  return row(own.method, own.label == null ? "no evidence" : `${own.decided ? "✓ " : ""}${own.label}${probability}`);
}

function card(verdict) {
  const { decided, final, label, method } = verdict;
  const lead = label == null || decided || verdict.e_value != null ? "" : "Leaning only. ";
  return element(
    "article",
    decided ? "decided" : "",
    element(
      "div",
      "headline",
      element("span", "label", label ?? "No evidence"),
      element("span", "tag standing", decided ? "✓ Decided" : "Undecided"),
    ),
    element("p", "measure", measure(verdict, verdict.positive)),
    element("p", "muted", `${lead}${final ? "Final verdict" : "Interim verdict"} of ${method}${verdict.simulated ? ", simulated" : ""}.`),
    ...Object.entries(verdict.estimates).map(([name, value]) => row(name, `about ${value?.toPrecision(3) ?? "?"}`)),
    ...verdict.members.map(member),
  );
}

export function whyNoVerdict(status) {
  if (!status) return "No run yet.";
  return status.methods.length ? "Waiting for the first evidence." : "This run has no model, and so no verdict.";
}

export function showVerdict({ verdict, status }) {
  const cards = verdict.courses.map((course) => card(course.latest));
  fill("verdict", ...(cards.length ? cards : [element("p", "muted", whyNoVerdict(status))]));
}
