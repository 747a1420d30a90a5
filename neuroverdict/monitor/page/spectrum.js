// The chosen channel's Welch spectrum, against the median of all channels.

import { COLOUR } from "./colours.js";
import { fill, legendEntry, reveal } from "./dom.js";
import { unpack } from "./packed.js";
import { axes, dashes, extent, line, placeholder, powerOfTen, surface, write } from "./plot.js";

const MOST_DECADES = 8;

export function drawSpectrum({ features, status }) {
  if (!reveal("spectrum", features?.spectrum)) return;
  const canvas = surface("spectrum");
  fill("spectrum-note");
  const { freqs, decibels } = features.spectrum;
  const [own, median] = unpack(decibels).map((row) => row.map((value) => value / 10));
  const [low, high] = extent([...own, ...median]);
  if (low > high) return placeholder(canvas, "The signal is flat or missing.");
  fill("spectrum-note", legendEntry("━", COLOUR.accent, features.channel), legendEntry("─", COLOUR.muted, "median of channels"));
  const ceiling = Math.floor(2 * high + 1) / 2;
  const range = [Math.max(Math.floor(low), ceiling - MOST_DECADES), ceiling];
  const up = { range, title: `${features.squared}/Hz`, format: powerOfTen, least: 1 };
  const { x, y, top, bottom } = axes(canvas, { range: [0, freqs.at(-1)], title: "Hz" }, up);
  if (status?.mains && status.mains <= freqs.at(-1)) {
    dashes(canvas.pen, x(status.mains), top, x(status.mains), bottom, COLOUR.caution);
    write(canvas.pen, "mains", x(status.mains) - 5, top + 6, "right", COLOUR.caution);
  }
  for (const [values, colour, width] of [[median, COLOUR.muted, 1], [own, COLOUR.accent, 2]]) {
    line(canvas.pen, freqs.length, (i) => x(freqs[i]), (i) => y(Math.max(values[i], range[0])), colour, width);
  }
}
