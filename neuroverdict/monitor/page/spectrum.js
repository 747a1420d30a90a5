// The chosen channel's Welch spectrum, against the median of all channels.

import { COLOUR } from "./colours.js";
import { fill, legendEntry } from "./dom.js";
import { unpack } from "./packed.js";
import { axes, extent, line, placeholder, powerOfTen, surface } from "./plot.js";

const MOST_DECADES = 8;

export function drawSpectrum({ features }) {
  const canvas = surface("spectrum");
  fill("spectrum-note");
  if (!features?.spectrum) return placeholder(canvas, "No signal yet.");
  const { freqs, decibels } = features.spectrum;
  const [own, median] = unpack(decibels).map((row) => row.map((value) => value / 10));
  const [low, high] = extent([...own, ...median]);
  if (low > high) return placeholder(canvas, "The signal is flat or missing.");
  fill("spectrum-note", legendEntry("━", COLOUR.accent, features.channel), legendEntry("─", COLOUR.muted, "median of channels"));
  const ceiling = Math.floor(2 * high + 1) / 2;
  const range = [Math.max(Math.floor(low), ceiling - MOST_DECADES), ceiling];
  const up = { range, title: `${features.squared}/Hz`, format: powerOfTen, least: 1 };
  const { x, y } = axes(canvas, { range: [0, freqs.at(-1)], title: "Hz" }, up);
  for (const [values, colour, width] of [[median, COLOUR.muted, 1], [own, COLOUR.accent, 2]]) {
    line(canvas.pen, freqs.length, (i) => x(freqs[i]), (i) => y(Math.max(values[i], range[0])), colour, width);
  }
}
