// Each condition's average so far, with a band of one standard error on either side, and its measures.

import { COLOUR, colourOf, namer, tagOf } from "./colours.js";
import { byId, count, element, fill, inOrder, legendEntry, reveal } from "./dom.js";
import { unpack } from "./packed.js";
import { axes, box, clipTo, extent, line, placeholder, surface, tags, widest } from "./plot.js";

// More bands than this would hide the curves.
const MOST_BANDS = 4;
// An average of fewer epochs may be one artifact, so its band does not set the scale.
const STEADY_COUNT = 5;

function band(pen, across, upper, lower, colour) {
  pen.beginPath();
  upper.forEach((y, i) => pen.lineTo(across(i), y));
  for (let i = lower.length - 1; i >= 0; i--) pen.lineTo(across(i), lower[i]);
  pen.globalAlpha = 0.2;
  pen.fillStyle = colour;
  pen.fill();
  pen.globalAlpha = 1;
}

/** A line of the readout, or none where the curve has no value. */
function valueAt({ span: [first, last], mean, colour, label }, time, name, unit) {
  const value = mean[Math.round(((time - first) / (last - first)) * (mean.length - 1))];
  const text = `${name(label)}: ${value?.toFixed(1).replace("-", "−")} ${unit}`;
  return Number.isFinite(value) ? [element("div", "", legendEntry("━", colour, text))] : [];
}

export function showMeasures({ epoch }) {
  if (!reveal("measures", epoch?.measures.length || epoch?.progress)) return;
  const line = (tag, cells) => element("tr", "", ...cells.map((cell) => element(tag, "", cell)));
  const header = line("th", ["Condition", "n", "Amplitude ± SME", "Latency ± SE"]);
  const tables = [...new Set(epoch.measures.map(([, name]) => name))].map((name) => {
    const rows = epoch.measures.filter(([, own]) => own === name);
    const lines = rows.map(([label, , epochs, ...figures]) => line("td", [label, count(epochs), ...figures]));
    return element("table", "", element("caption", "", name), header.cloneNode(true), ...lines);
  });
  fill("measures", ...(epoch.progress ? [element("p", "", `Until the stop: ${epoch.progress}`)] : []), ...tables);
}

export function drawErp({ epoch, features, pointer }) {
  if (!reveal("erp", epoch)) return;
  const banded = epoch.conditions.length <= MOST_BANDS;
  const curves = epoch.conditions.map((condition) => {
    const [mean, error = []] = unpack(condition.curves);
    const edge = (sign) => Array.from(mean, (value, i) => value + sign * ((banded && error[i]) || 0));
    return { ...condition, colour: colourOf(condition.label), mean, upper: edge(1), lower: edge(-1) };
  }).sort((a, b) => inOrder(a.label, b.label));
  const name = namer(curves.map(({ label }) => label));
  const entries = curves.map((c) => legendEntry("━", c.colour, `${name(c.label)} (n = ${count(c.count)})`));
  fill("conditions", ...entries, ...(epoch.omitted ? [`and ${epoch.omitted} rarer, not drawn`] : []));
  const standIn = features && features.channel !== epoch.channel ? ` (${features.channel} is not averaged)` : "";
  fill("erp-note", `${epoch.channel}${standIn}, mean${banded ? " ± standard error" : ""}`);
  const canvas = surface("erp");
  const { pen } = canvas;
  if (curves.every(({ mean }) => mean.every(Number.isNaN))) return placeholder(canvas, `${epoch.channel} is bad, and has no average.`);
  const [low, high] = extent([0, ...curves.flatMap((c) => (c.count < STEADY_COUNT ? [...c.mean] : [...c.upper, ...c.lower]))]);
  const room = 0.05 * (high - low) || 1;
  const across = { range: extent(curves.flatMap(({ span }) => span.map((time) => 1000 * time))), title: "ms", fine: true };
  const margin = widest(pen, curves.map(({ label }) => tagOf(label)));
  const frame = axes(canvas, across, { range: [low - room, high + room], title: epoch.unit, fine: true }, { right: margin + 8 });
  const { x, y, left, right, top, bottom } = frame;
  for (const [from, to] of epoch.spans) box(pen, x(1000 * from), top, x(1000 * to) - x(1000 * from), bottom - top, COLOUR.muted, 0.15);
  box(pen, left, Math.round(y(0)), right - left, 1, COLOUR.muted, 0.6);
  if (x(0) >= left) box(pen, Math.round(x(0)), top, 1, bottom - top, COLOUR.muted, 0.6);
  tags(pen, curves.map(({ label, mean, colour }) => ({ text: tagOf(label), y: y(mean.at(-1)), colour })), right + 4, frame, margin);
  clipTo(pen, frame);
  for (const { span: [first, last], mean, upper, lower, colour } of curves) {
    const at = (i) => x(1000 * (first + (i * (last - first)) / (mean.length - 1)));
    band(pen, at, upper.map(y), lower.map(y), colour);
    line(pen, mean.length, at, (i) => y(mean[i]), colour, banded ? 1.6 : 1.2);
  }
  const pointed = pointer != null && pointer >= left && pointer <= right;
  byId("erp-readout").hidden = !pointed;
  if (!pointed) return;
  box(pen, Math.round(pointer), top, 1, bottom - top, COLOUR.ink, 0.7);
  const time = across.range[0] + ((pointer - left) / (right - left)) * (across.range[1] - across.range[0]);
  fill("erp-readout", element("b", "", `${Math.round(time)} ms`), ...curves.flatMap((c) => valueAt(c, time / 1000, name, epoch.unit)));
  byId("erp-readout").className = pointer < (left + right) / 2 ? "right" : "";
}
