// The fields of a participant and a visit, and how a visit is named and shown.

import { element } from "./dom.js";

const STATES = { done: "✓ done", accepted: "✓ accepted", "": "to do" };

export const hasData = (state) => state === "done" || state === "accepted";

export const standing = (state) => element("span", hasData(state) ? "done" : state ? "caution" : "muted", STATES[state] ?? state);

export function link(report, text) {
  const href = `reports/${report}`;
  return report ? Object.assign(element("a", "", text), { href, target: "_blank" }) : "";
}

export const tableRow = (tag, cells) => element("tr", "", ...cells.map((cell) => element(tag, "", ...[cell].flat())));

function limits({ min, max }) {
  if (min == null) return max == null ? "" : `up to ${max}`;
  return max == null ? `from ${min}` : `${min} to ${max}`;
}

function input(name, field, value, eachVisit) {
  const levels = Array.isArray(field.levels) ? field.levels : Object.keys(field.levels);
  const node = levels.length
    ? element("select", "", ...[...new Set(["", ...levels, value])].map((level) => new Option(level, level)))
    : Object.assign(element("input", ""), { autocomplete: "off", inputMode: field.type === "number" ? "decimal" : "text", placeholder: limits(field) });
  Object.assign(node, { value, title: field.description });
  node.dataset.field = name;
  const asides = [field.units, eachVisit && "this visit"].filter(Boolean).join(", ");
  return element("label", "", asides ? `${name} (${asides})` : name, node);
}

/** Fills `parent` with an input for each of the study's fields. */
export function offerFields(parent, { fields, session_fields: eachVisit }, values = {}) {
  parent.replaceChildren(...Object.entries(fields).map(([name, field]) => input(name, field, values[name] ?? "", eachVisit.includes(name))));
}

export const typedFields = (parent) => Object.fromEntries([...parent.querySelectorAll("[data-field]")].map((node) => [node.dataset.field, node.value]));
