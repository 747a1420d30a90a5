// Each channel's quality, by shape as well as by colour.

import { COLOUR } from "./colours.js";
import { byId, element, fill, legendEntry, reveal } from "./dom.js";
import { shorten, surface, write } from "./plot.js";

const SIGNS = {
  good: ["●", "good"],
  noisy: ["▲", "bad"],
  "line noise": ["◆", "caution"],
  flat: ["▬", "bad"],
  railed: ["■", "bad"],
  missing: ["✕", "bad"],
  unrelated: ["▼", "bad"],
  bridged: ["∞", "bad"],
  "marked bad": ["⊘", "bad"],
};
const MOST_NAMED = 34;

function signOf(quality) {
  const [sign, colour] = SIGNS[quality] ?? (quality ? ["!", "bad"] : ["○", "muted"]);
  return [sign, COLOUR[colour]];
}

const isPoor = ({ quality }) => quality != null && quality !== "good";
export const hasHum = ({ quality }) => quality === "line noise";
// Filters remove the mains, so an electrode with line noise is still used. It is not called good,
// as an electrode that has come off picks up hum too.
export const isBad = (channel) => channel.brain && isPoor(channel) && !hasHum(channel);
let spots = [];

export function channelAt({ offsetX, offsetY }) {
  const distance = ({ x, y }) => Math.hypot(x - offsetX, y - offsetY);
  return spots.filter((spot) => distance(spot) < 16).sort((a, b) => distance(a) - distance(b))[0];
}

function list(electrodes, others) {
  const poor = [...new Set(electrodes.filter(isPoor).map(({ quality }) => quality))].sort().map((quality) => {
    const names = electrodes.filter((channel) => channel.quality === quality).map(({ name }) => name);
    const which = names.length > 4 && names.length === electrodes.length ? "all" : names.join(", ");
    return element("p", "", legendEntry(...signOf(quality), `${quality}: ${which}`));
  });
  const group = (title, channels) => {
    const entries = channels.flatMap(({ name, quality }) => [legendEntry(...signOf(quality), name), " "]);
    return entries.length ? [element("p", "", element("span", "muted", title), ...entries)] : [];
  };
  const unplaced = electrodes.filter(({ position }) => !position);
  fill("head-list", ...poor, ...group("No position: ", unplaced), ...group("Other channels: ", others));
}

function circle(pen, x, y, radius, colour) {
  pen.beginPath();
  pen.arc(x, y, radius, 0, 2 * Math.PI);
  pen.strokeStyle = colour;
  pen.stroke();
}

function outline(pen, x, y, radius) {
  pen.lineWidth = 1.5;
  circle(pen, x, y, radius, COLOUR.edge);
  pen.beginPath();
  for (const [dx, dy] of [[-9, 0], [0, -9], [9, 0]]) pen.lineTo(x + dx, y - radius + dy);
  pen.stroke();
  write(pen, "L", x - 0.85 * radius, y - 0.85 * radius);
  write(pen, "R", x + 0.85 * radius, y - 0.85 * radius);
}

export function drawHead({ status, features }) {
  spots = [];
  if (!reveal("head", status)) return;
  const channels = status.channels.filter(({ brain }) => brain);
  const good = channels.filter(({ quality }) => quality === "good").length;
  const hum = channels.some(hasHum) ? `, mains hum: ${channels.filter(hasHum).length}` : "";
  fill("head-note", ...(channels.some(({ quality }) => quality) ? [`good: ${good} of ${channels.length}${hum}`] : []));
  list(channels, status.channels.filter(({ brain }) => !brain));
  // The poor ones come last, so that no neighbour covers them.
  const placed = channels.filter(({ position }) => position).sort((a, b) => isPoor(a) - isPoor(b));
  byId("head").hidden = !placed.length;
  if (!placed.length) return;
  const { pen, width, height } = surface("head");
  const reach = Math.max(1.22, ...placed.map(({ position }) => 1.08 * Math.hypot(...position)));
  const scale = Math.max(1, Math.min(width, height - 12) / 2 - 1) / reach;
  const [middleX, middleY] = [width / 2, height / 2 + 5];
  outline(pen, middleX, middleY, scale * reach);
  spots = placed.map((c) => ({ ...c, x: middleX + scale * c.position[0], y: middleY - scale * c.position[1] }));
  const size = Math.min(15, Math.max(7, (1.1 * scale * reach) / Math.sqrt(spots.length)));
  const named = spots.length <= MOST_NAMED && scale > 60;
  const fewPoor = spots.filter(isPoor).length <= MOST_NAMED / 3;
  for (const spot of spots) {
    const [sign, colour] = signOf(spot.quality);
    const y = spot.y - (named ? 5 : 0);
    pen.font = `${isPoor(spot) ? size + 3 : size}px system-ui, sans-serif`;
    write(pen, sign, spot.x, y, "center", colour);
    pen.font = "10px system-ui, sans-serif";
    if (spot.name === features?.channel) circle(pen, spot.x, y, size / 2 + 1, COLOUR.ink);
    if (named) write(pen, shorten(pen, spot.name, 40), spot.x, y + 14);
    else if (fewPoor && isPoor(spot)) write(pen, shorten(pen, spot.name, 40), spot.x, y + 12, "center", COLOUR.ink);
  }
}
