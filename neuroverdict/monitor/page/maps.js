// The chosen channel's power over time and frequency, on the same time axis as the traces.

import { COLOUR } from "./colours.js";
import { byId, fill, reveal } from "./dom.js";
import { unpack } from "./packed.js";
import { axes, box, placeholder, plain, surface, write } from "./plot.js";

const RANGE_DB = 25;
// Lightness rises all the way, so the map reads without colour vision.
export const RISING = [[12, 12, 40], [70, 28, 120], [170, 50, 120], [245, 125, 70], [252, 245, 180]];
export const DIVERGING = [[33, 102, 172], [146, 197, 222], [247, 247, 247], [244, 165, 130], [178, 24, 43]];

function shade(share, stops) {
  const place = Math.min(Math.max(share, 0), 0.9999) * (stops.length - 1);
  const stop = Math.floor(place);
  return stops[stop].map((from, i) => from + (stops[stop + 1][i] - from) * (place - stop));
}

/** The first row goes at the bottom. NaN stays clear. */
export function picture(rows, [low, high], stops) {
  const image = new ImageData(rows[0].length, rows.length);
  rows.forEach((values, row) => values.forEach((value, column) => {
    const at = 4 * ((rows.length - 1 - row) * values.length + column);
    if (!Number.isNaN(value)) image.data.set([...shade((value - low) / (high - low), stops), 255], at);
  }));
  const canvas = Object.assign(document.createElement("canvas"), { width: image.width, height: image.height });
  canvas.getContext("2d").putImageData(image, 0, 0);
  return canvas;
}

/** Beside a map that ends at `right`. */
export function colourBar(pen, right, top, bottom, [low, high], stops, unit) {
  pen.drawImage(picture(Array.from({ length: 64 }, (_, i) => [i]), [0, 63], stops), right + 6, top, 7, bottom - top);
  write(pen, plain(high), right + 16, top + 4, "left");
  write(pen, unit, right + 16, (top + bottom) / 2, "left");
  write(pen, plain(low), right + 16, bottom - 4, "left");
}

let high = Infinity;

function drawMap(id, name, features) {
  const map = features[id];
  byId(id).hidden = !map;
  if (!map) return;
  const canvas = surface(id);
  if (map.top == null) return placeholder(canvas, `${features.channel} is bad, and has no map.`);
  const { freqs } = map;
  const half = (freqs[1] - freqs[0] || 1) / 2;
  const up = { range: [freqs[0] - half, freqs.at(-1) + half], title: "Hz" };
  const { left, right, top, bottom } = axes(canvas, { range: features.span, title: "s" }, up, { right: 42 });
  const { pen } = canvas;
  const range = [high - RANGE_DB, high];
  pen.drawImage(picture(unpack(map.decibels), range, RISING), left, top, right - left, bottom - top);
  colourBar(pen, right, top, bottom, range, RISING, "dB");
  box(pen, left, top, pen.measureText(name).width + 8, 14, COLOUR.panel, 0.85);
  write(pen, name, left + 4, top + 7, "left", COLOUR.ink);
}

export function drawMaps({ features: latest, frozen }) {
  const features = frozen ?? latest;
  if (!reveal("maps", features?.stockwell ?? features?.wavelet)) return;
  // Both maps have one scale, which changes only when it is well off.
  const top = features.stockwell?.top ?? features.wavelet?.top;
  if (top != null && Math.abs(top + 5 - high) > 4) high = 5 * Math.round((top + 5) / 5);
  const delay = features.wavelet ? features.now - features.wavelet.end : 0;
  fill("stockwell-note", `${features.channel}, dB re 1 ${features.squared}`);
  fill("wavelet-note", delay > 0.1 ? `; wavelet lags by ${delay.toFixed(1)} s` : "");
  drawMap("stockwell", "Stockwell", features);
  drawMap("wavelet", "Wavelet", features);
}
