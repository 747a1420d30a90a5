// Canvases, axes and lines.

import { COLOUR } from "./colours.js";
import { byId } from "./dom.js";

/** A cleared canvas, measured in CSS pixels and sharp at any zoom. */
export function surface(id) {
  const canvas = byId(id);
  const { clientWidth: width, clientHeight: height } = canvas;
  canvas.width = Math.round(width * devicePixelRatio);
  canvas.height = Math.round(height * devicePixelRatio);
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.font = "11px system-ui, sans-serif";
  pen.textBaseline = "middle";
  pen.lineJoin = "round";
  return { pen, width, height };
}

export function write(pen, text, x, y, align = "center", colour = COLOUR.muted) {
  pen.textAlign = align;
  pen.fillStyle = colour;
  pen.fillText(text, x, y);
}

export function shorten(pen, text, width) {
  if (pen.measureText(text).width <= width) return text;
  let kept = text.slice(0, 60);
  while (kept && pen.measureText(`${kept}…`).width > width) kept = kept.slice(0, -1);
  return `${kept}…`;
}

export function placeholder({ pen, width, height }, text) {
  pen.font = "13px system-ui, sans-serif";
  write(pen, text, width / 2, height / 2);
}

/** Through the points (x(i), y(i)), with a break wherever y is NaN. */
export function line(pen, length, x, y, colour, width = 1) {
  pen.beginPath();
  let down = false;
  for (let i = 0; i < length; i++) {
    const height = y(i);
    if (Number.isFinite(height)) pen[down ? "lineTo" : "moveTo"](x(i), height);
    down = Number.isFinite(height);
  }
  pen.strokeStyle = colour;
  pen.lineWidth = width;
  pen.stroke();
}

export function dashes(pen, fromX, fromY, toX, toY, colour) {
  pen.setLineDash([5, 4]);
  line(pen, 2, (i) => (i ? toX : fromX), (i) => (i ? toY : fromY), colour);
  pen.setLineDash([]);
}

/** Writes each { text, y, colour } at `x`, moved apart as far as they would overlap. */
export function tags(pen, entries, x, { top, bottom }, width) {
  const sorted = entries.filter(({ y }) => Number.isFinite(y)).sort((a, b) => a.y - b.y);
  let taken = top - 8;
  sorted.forEach(({ text, y, colour }, i) => {
    taken = Math.max(taken + 11, Math.min(y, bottom - 11 * (sorted.length - 1 - i)));
    if (taken < bottom + 6) write(pen, shorten(pen, text, width), x, taken, "left", colour);
  });
}

/** The room that these texts need beside a plot. */
export const widest = (pen, texts) => Math.min(64, Math.max(0, ...texts.map((text) => pen.measureText(text).width)));

export function box(pen, x, y, width, height, colour, opacity = 1) {
  pen.globalAlpha = opacity;
  pen.fillStyle = colour;
  pen.fillRect(x, y, width, height);
  pen.globalAlpha = 1;
}

/** The next of 1, 2, 5, 10, ... */
export function roundUp(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  return power * [1, 2, 5, 10].find((factor) => factor * power >= value * 0.999);
}

export function extent(values) {
  let [low, high] = [Infinity, -Infinity];
  for (const value of values) {
    if (Number.isFinite(value)) [low, high] = [Math.min(low, value), Math.max(high, value)];
  }
  return [low, high];
}

export const plain = (value) => String(Number(value.toPrecision(6))).replace("-", "−");

export const powerOfTen = (exponent) =>
  Math.abs(exponent) < 3 ? plain(10 ** exponent) : `1e${plain(exponent)}`;

function ticks({ range: [low, high], least = 0 }, most) {
  const step = Math.max(least, roundUp((high - low) / Math.max(most, 2)));
  const found = [];
  for (let i = Math.ceil(low / step - 1e-6); i * step <= high + step * 1e-6; i++) found.push(i * step);
  return found;
}

/**
 * Draws a grid with its labels, and returns the frame and its two scales.
 * An axis is { range, title, format?, least?, fine? }, where `least` is the smallest step between
 * ticks. A `fine` axis has more of them, as values are read off it.
 */
export function axes({ pen, width, height }, across, up, margins = {}) {
  const { left = 50, top = 7 } = margins;
  const [right, bottom] = [width - (margins.right ?? 12), height - 18];
  const scale = ([low, high], from, to) => (value) => from + ((value - low) / (high - low)) * (to - from);
  const x = scale(across.range, left, right);
  if (across.fine) write(pen, across.title, left - 44, bottom + 12, "left");
  for (const tick of across.fine ? ticks(across, (right - left) / 12) : []) box(pen, Math.round(x(tick)), bottom, 1, 4, COLOUR.muted);
  for (const tick of ticks(across, (right - left) / (across.fine ? 28 : 52))) {
    box(pen, Math.round(x(tick)), top, 1, bottom - top + 3, COLOUR.grid);
    const label = across.fine ? plain(tick) : `${plain(tick)} ${across.title}`;
    write(pen, label, Math.min(x(tick), width - pen.measureText(label).width / 2), bottom + 12);
  }
  const frame = { left, right, top, bottom, x };
  if (!up) return frame;
  const y = scale(up.range, bottom, top);
  for (const tick of ticks(up, (bottom - top) / (up.fine ? 13 : 19))) {
    box(pen, left - 3, Math.round(y(tick)), right - left + 3, 1, COLOUR.grid);
    write(pen, (up.format ?? plain)(tick), left - 6, y(tick), "right");
  }
  pen.save();
  pen.translate(left - 44, (top + bottom) / 2);
  pen.rotate(-Math.PI / 2);
  write(pen, shorten(pen, up.title, height), 0, 0);
  pen.restore();
  return { ...frame, y };
}

export function clipTo(pen, { left, right, top, bottom }) {
  pen.beginPath();
  pen.rect(left, top, right - left, bottom - top);
  pen.clip();
}
