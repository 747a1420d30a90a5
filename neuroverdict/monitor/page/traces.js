// The latest seconds of filtered signal, with the markers.

import { COLOUR, colourOf, namer, tagOf } from "./colours.js";
import { byId, count, element, fill, inOrder, legendEntry, reveal } from "./dom.js";
import { isBad } from "./head.js";
import { unpack } from "./packed.js";
import { axes, box, clipTo, line, plain, roundUp, shorten, surface, write } from "./plot.js";

const MOST_OUTSIDE = 0.05;
let spacing = 0;
let automatic = true;
let gainUnit = "";
let rowAt = () => undefined;

/** More gain (1), less (-1), or the gain that suits the signal (0). */
export function changeGain(direction) {
  automatic = !direction || !spacing;
  spacing = automatic ? 0 : roundUp(spacing * (direction > 0 ? 0.39 : 1.5));
  byId("gain-auto").setAttribute("aria-pressed", automatic);
}

export const traceAt = ({ offsetY }) => rowAt(offsetY);

/** The first channel of the block after (1) or before (-1) the one that is drawn. */
export function neighbour({ channels, traces: { names } }, direction) {
  const edge = channels.indexOf(names.at(direction > 0 ? -1 : 0));
  return channels.at((edge + direction) % channels.length);
}

function legend(status, markers) {
  const counts = new Map(status?.markers);
  const labels = new Set([...counts.keys(), ...markers.map(([, label]) => label)]);
  const name = namer([...labels]);
  fill("markers", ...[...labels].sort(inOrder).map((label) =>
    legendEntry("▎", colourOf(label), counts.has(label) ? `${name(label)} (n = ${count(counts.get(label))})` : name(label))));
}

/** A line for each marker, and its tag wherever there is room before the next. */
function drawMarkers(pen, markers, { x, top, bottom, right }) {
  markers.forEach(([time, label], i) => {
    box(pen, Math.round(x(time)), top - 2, 1, bottom - top + 2, colourOf(label), 0.6);
    const room = (i + 1 < markers.length ? x(markers[i + 1][0]) : right + 26) - x(time) - 2;
    const tag = shorten(pen, tagOf(label), room);
    if (tag !== "…") write(pen, tag, x(time) - 2, 6, "left", colourOf(label));
  });
}

export function drawTraces({ features: latest, frozen, status, live }) {
  const features = frozen ?? latest;
  const traces = features?.traces;
  if (!reveal("traces", traces)) return;
  legend(status, traces.markers);
  byId("pager").hidden = traces.names.length === features.channels.length;
  const canvas = surface("traces");
  const { pen } = canvas;
  const { span, unit, channels, channel } = features;
  const { names, amplitude, step, markers, notch } = traces;
  const shown = names.length < channels.length ? `, ${names.length} of ${channels.length} channels` : "";
  // A gain that was fixed in µV means nothing in fT.
  if (unit !== gainUnit) changeGain(0);
  gainUnit = unit;
  // The scale changes only when it is well off, so that it does not flicker.
  if (automatic && !(spacing > 1.8 * amplitude && spacing < 6.5 * amplitude)) spacing = roundUp(2.3 * amplitude);
  const freqs = features.spectrum?.freqs;
  const filters = `${freqs ? `${freqs[0]}–${freqs.at(-1)} Hz` : "filtered"}, ${notch ? `${notch} Hz notch` : "no notch"}`;
  fill("traces-note", ...(frozen ? [element("b", "caution", live ? "Frozen. The run goes on. " : "Frozen. ")] : []), `${filters}, ${plain(spacing)} ${unit} between rows${shown}`);
  const bad = new Set(status?.channels.filter(isBad).map(({ name }) => name));
  const colour = (name, usual) => (bad.has(name) ? COLOUR.bad : name === channel ? COLOUR.chosen : usual);

  const left = Math.min(90, Math.max(42, ...names.map((name) => pen.measureText(name).width))) + 8;
  const frame = axes(canvas, { range: span, title: "s" }, null, { left, top: 15, right: 26 });
  const { x, top, bottom, right } = frame;
  const height = (bottom - top) / names.length;
  const middle = (row) => top + (row + 0.5) * height;
  rowAt = (y) => names[Math.floor((y - top) / height)];
  names.forEach((name, row) =>
    write(pen, shorten(pen, name, left - 8), left - 6, middle(row), "right", colour(name, COLOUR.muted)));
  box(pen, right + 5, bottom - height, 2, height, COLOUR.ink);
  pen.save();
  pen.translate(right + 17, bottom);
  pen.rotate(-Math.PI / 2);
  write(pen, `${plain(spacing)} ${unit}`, 0, 0, "left");
  pen.restore();
  drawMarkers(pen, markers.filter(([time]) => time <= span[1]), frame);
  clipTo(pen, frame);
  unpack(traces.data).forEach((values, row) => {
    // A blink may reach into the next row. A trace that is often there is kept to its own.
    const outside = values.filter((value) => Math.abs(value) > spacing / 2).length;
    const reach = bad.has(names[row]) || outside > MOST_OUTSIDE * values.length ? 0.45 : 1;
    const y = (i) => middle(row) - Math.min(Math.max(values[i] / spacing, -reach), reach) * height;
    line(pen, values.length, (i) => x(span[0] + i * step), y, colour(names[row], COLOUR.trace));
  });
}
