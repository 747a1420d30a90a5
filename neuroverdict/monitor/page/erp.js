// Each condition's average so far, with a band of one standard error on either side.

import { COLOUR, keyOf } from "./colours.js";
import { count, fill, legendEntry } from "./dom.js";
import { unpack } from "./packed.js";
import { axes, box, extent, line, placeholder, surface, write } from "./plot.js";

function band(pen, across, upper, lower, colour) {
  pen.beginPath();
  upper.forEach((y, i) => pen.lineTo(across(i), y));
  for (let i = lower.length - 1; i >= 0; i--) pen.lineTo(across(i), lower[i]);
  pen.globalAlpha = 0.2;
  pen.fillStyle = colour;
  pen.fill();
  pen.globalAlpha = 1;
}

export function drawErp({ epoch, features, status }) {
  const curves = (epoch?.conditions ?? []).map((condition) => {
    const [mean, error = []] = unpack(condition.curves);
    const edge = (sign) => Array.from(mean, (value, i) => value + sign * (error[i] || 0));
    return { ...condition, ...keyOf(condition.label), mean, upper: edge(1), lower: edge(-1) };
  }).sort((a, b) => a.sign - b.sign);
  const entries = curves.map((c) => legendEntry(c.sign, c.colour, `${c.label} (n = ${count(c.count)})`));
  fill("conditions", ...entries, ...(epoch?.omitted ? [`and ${epoch.omitted} rarer, not drawn`] : []));
  const canvas = surface("erp");
  if (!epoch) {
    fill("erp-note");
    return placeholder(canvas, status?.totals.markers ? "No epoch has been accepted yet." : "No markers yet.");
  }
  const standIn = features && features.channel !== epoch.channel ? ` (${features.channel} is not averaged)` : "";
  fill("erp-note", `${epoch.channel}${standIn}, mean ± standard error`);
  const { pen } = canvas;
  const [low, high] = extent([0, ...curves.flatMap(({ upper, lower }) => [...upper, ...lower])]);
  const room = 0.05 * (high - low) || 1;
  const across = { range: extent(curves.flatMap(({ span }) => span.map((time) => 1000 * time))), title: "ms" };
  const { x, y, left, right, top, bottom } = axes(canvas, across, { range: [low - room, high + room], title: epoch.unit }, { right: 18 });
  box(pen, left, Math.round(y(0)), right - left, 1, COLOUR.muted, 0.6);
  if (x(0) >= left) box(pen, Math.round(x(0)), top, 1, bottom - top, COLOUR.muted, 0.6);
  let taken = -Infinity;
  curves.sort((a, b) => b.mean.at(-1) - a.mean.at(-1));
  for (const { span: [first, last], mean, upper, lower, colour, sign } of curves) {
    const at = (i) => x(1000 * (first + (i * (last - first)) / (mean.length - 1)));
    band(pen, at, upper.map(y), lower.map(y), colour);
    line(pen, mean.length, at, (i) => y(mean[i]), colour, 1.6);
    taken = Math.max(y(mean.at(-1)), taken + 11);
    write(pen, sign, at(mean.length - 1) + 4, taken, "left", colour);
  }
}
