// The latest seconds of filtered signal, with the markers.

import { COLOUR, keyOf } from "./colours.js";
import { byId, count, fill, legendEntry } from "./dom.js";
import { unpack } from "./packed.js";
import { axes, box, clipTo, line, placeholder, plain, roundUp, shorten, surface, write } from "./plot.js";

let spacing = 0;
let rowAt = () => undefined;

export const traceAt = ({ offsetY }) => rowAt(offsetY);

/** The first channel of the block after (1) or before (-1) the one that is drawn. */
export function neighbour({ channels, traces: { names } }, direction) {
  const edge = channels.indexOf(names.at(direction > 0 ? -1 : 0));
  return channels.at((edge + direction) % channels.length);
}

function legend(status, markers) {
  const counts = new Map(status?.markers);
  const labels = new Set([...counts.keys(), ...markers.map(([, label]) => label)]);
  const entries = [...labels].map((label) => ({ label, ...keyOf(label) })).sort((a, b) => a.sign - b.sign);
  fill("markers", ...entries.map(({ label, sign, colour }) =>
    legendEntry(sign, colour, counts.has(label) ? `${label} (${count(counts.get(label))})` : label)));
}

export function drawTraces({ features, status }) {
  const traces = features?.traces;
  legend(status, traces?.markers ?? []);
  byId("pager").hidden = !traces || traces.names.length === features.channels.length;
  const canvas = surface("traces");
  if (!traces) {
    fill("traces-note");
    return placeholder(canvas, "No signal yet.");
  }
  const { pen } = canvas;
  const { span, unit, channels, channel } = features;
  const { names, amplitude, step, markers } = traces;
  const shown = names.length < channels.length ? `, ${names.length} of ${channels.length} channels` : "";
  // The scale changes only when it is well off, so that it does not flicker.
  if (!(spacing > 2.1 * amplitude && spacing < 9 * amplitude)) spacing = roundUp(2.8 * amplitude);
  fill("traces-note", `filtered, ${plain(spacing)} ${unit} between rows${shown}`);

  const left = Math.min(90, Math.max(42, ...names.map((name) => pen.measureText(name).width))) + 8;
  const frame = axes(canvas, { range: span, title: "s" }, null, { left, top: 15, right: 26 });
  const { x, top, bottom, right } = frame;
  const height = (bottom - top) / names.length;
  const middle = (row) => top + (row + 0.5) * height;
  rowAt = (y) => names[Math.floor((y - top) / height)];
  names.forEach((name, row) =>
    write(pen, shorten(pen, name, left - 8), left - 6, middle(row), "right", name === channel ? COLOUR.ink : COLOUR.muted));
  box(pen, right + 5, bottom - height, 2, height, COLOUR.ink);
  pen.save();
  pen.translate(right + 17, bottom);
  pen.rotate(-Math.PI / 2);
  write(pen, `${plain(spacing)} ${unit}`, 0, 0, "left");
  pen.restore();
  for (const [time, label] of markers.filter(([time]) => time <= span[1])) {
    const { sign, colour } = keyOf(label);
    box(pen, Math.round(x(time)), top - 2, 1, bottom - top + 2, colour, 0.75);
    write(pen, sign, x(time), 6, "center", colour);
  }
  clipTo(pen, frame);
  unpack(traces.data).forEach((values, row) => {
    const colour = names[row] === channel ? "#ffffff" : "#8395b0";
    // Cut off at the neighbouring rows, so that one loose electrode hides no other.
    const y = (i) => middle(row) - Math.min(Math.max(values[i] / spacing, -1), 1) * height;
    line(pen, values.length, (i) => x(span[0] + i * step), y, colour);
  });
}
