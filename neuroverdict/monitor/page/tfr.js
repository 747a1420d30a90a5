// Each condition's power over its baseline and its inter-trial coherence, at the chosen channel.

import { COLOUR, tagOf } from "./colours.js";
import { count, fill, reveal } from "./dom.js";
import { colourBar, DIVERGING, picture, RISING } from "./maps.js";
import { unpack } from "./packed.js";
import { box, extent, plain, roundUp, shorten, surface, write } from "./plot.js";

const [LEFT, RIGHT, TOP, BOTTOM, BETWEEN] = [26, 40, 16, 16, 6];

export function drawTfr({ epoch }) {
  if (!reveal("tfr", epoch?.maps.length)) return;
  const maps = epoch.maps.map((map) => ({ ...map, images: [unpack(map.power), unpack(map.itc)] }));
  const [lowest, highest] = extent([0, ...maps.flatMap(({ images }) => images[0].flatMap((row) => [...row]))]);
  const limit = roundUp(Math.max(-lowest, highest, 1));
  const scales = [
    { range: [-limit, limit], stops: DIVERGING, unit: "dB" },
    { range: [0, 1], stops: RISING, unit: "ITC" },
  ];
  fill("tfr-note", `${epoch.channel}, power over the baseline and coherence`);
  const { pen, width, height } = surface("tfr");
  const across = (width - LEFT - RIGHT + BETWEEN) / maps.length - BETWEEN;
  const down = (height - TOP - BOTTOM - BETWEEN) / 2;
  scales.forEach(({ range, stops, unit }, row) => {
    const top = TOP + row * (down + BETWEEN);
    maps.forEach(({ images, span: [first, last], label, count: epochs }, column) => {
      const left = LEFT + column * (across + BETWEEN);
      pen.drawImage(picture(images[row], range, stops), left, top, across, down);
      const zero = left + (across * -first) / (last - first);
      if (first < 0 && last > 0) box(pen, Math.round(zero), top, 1, down, "#888");
      if (row === 0) {
        write(pen, shorten(pen, `${tagOf(label)} (${count(epochs)})`, across), left + across / 2, TOP / 2, "center", COLOUR.ink);
      } else {
        const below = height - BOTTOM / 2;
        write(pen, first < 0 ? "0" : plain(Math.round(1000 * first)), Math.max(zero, left + 6), below);
        write(pen, `${Math.round(1000 * last)} ms`, left + across, below, "right");
      }
    });
    const [low, high] = maps[0].freqs;
    write(pen, plain(high), LEFT - 4, top + 5, "right");
    write(pen, "Hz", LEFT - 4, top + down / 2, "right");
    write(pen, plain(low), LEFT - 4, top + down - 5, "right");
    colourBar(pen, width - RIGHT, top, top + down, range, stops, unit);
  });
}
