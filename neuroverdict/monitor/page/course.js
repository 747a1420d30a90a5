// Each verdict over the whole run, with its threshold, below a strip of the evidence that came in.

import { COLOUR, colourOf, tagOf, withUnit } from "./colours.js";
import { byId, fill, legendEntry, reveal } from "./dom.js";
import { axes, box, dashes, extent, line, powerOfTen, surface, tags, widest } from "./plot.js";

const STRIP = 12;
const MOST_CURVES = 12;

/** The vertical axis, with the height of a value and of the value that favours no label. */
function axis({ latest, measure, names, thresholds }, values) {
  const same = (value) => value;
  if (names.length) return { range: [0, 1], title: "probability", least: 0.25, neutral: 1 / names.length, height: same };
  if (measure === "probability") return { range: [0, 1], title: `P(${latest.positive})`, least: 0.25, neutral: 0.5, height: same };
  if (measure === "e_value") {
    const [low, high] = extent([0.1, 100, ...thresholds.map((value) => 2 * value), ...values].map(Math.log10));
    return { range: [Math.floor(low), Math.ceil(high)], title: "e-value", format: powerOfTen, least: 1, neutral: 0, height: Math.log10 };
  }
  const reach = 1.1 * extent([0, ...values.map(Math.abs)])[1] || 1;
  return { range: [-reach, reach], title: `score for ${latest.positive}`, neutral: 0, height: same };
}

/** One curve for each of a decoder's classes or candidates, and otherwise just one. */
function curvesOf({ latest, points, names }) {
  if (!names.length) return [{ text: "", colour: COLOUR.accent, values: points.map(([, value]) => value ?? NaN) }];
  const curves = names.map((name, i) => ({ name, values: points.map((point) => point[5][i] ?? NaN) }));
  // Of a speller's many candidates, those that have come furthest.
  const peak = ({ values }) => extent([0, ...values])[1];
  const drawn = curves.length > MOST_CURVES ? curves.sort((a, b) => peak(b) - peak(a)).slice(0, MOST_CURVES) : curves;
  return drawn.map(({ name, values }) => ({ text: withUnit(tagOf(name), latest), colour: colourOf(name), values }));
}

function drawCourse(canvas, course, now, left) {
  const { pen } = canvas;
  const { points, thresholds } = course;
  const curves = curvesOf(course);
  const up = axis(course, curves[0].values);
  const [per, title] = now > 600 ? [60, "min"] : [1, "s"];
  const across = { range: [0, Math.max(now, 10) / per], title };
  const margin = widest(pen, curves.map(({ text }) => text));
  const frame = axes(canvas, across, up, { left, top: STRIP + 10, right: 12 + margin });
  const { x, top, bottom, right } = frame;
  const y = (value) => frame.y(up.height(value));
  const at = (i) => x((points[i]?.[0] ?? now) / per);
  box(pen, left, Math.round(frame.y(up.neutral)), right - left, 1, COLOUR.muted);
  points.forEach(([, , decided, accepted, rejected], i) => {
    const [from, to] = [Math.round(at(i)), Math.round(at(i + 1))];
    if (decided) box(pen, from, top, to - from, bottom - top, COLOUR.accent, 0.16);
    const [, , , wasAccepted, wasRejected] = points[i - 1] ?? [0, 0, 0, 0, 0];
    if (accepted > wasAccepted) box(pen, from - 1, STRIP / 2, 2, STRIP / 2, COLOUR.good);
    if (rejected > wasRejected) box(pen, from - 1, 0, 2, STRIP, COLOUR.caution);
  });
  for (const value of thresholds) dashes(pen, left, y(value), right, y(value), COLOUR.ink);
  // A verdict holds until the next, so a line is made of steps.
  for (const { values, colour } of curves) {
    line(pen, 2 * points.length, (i) => at((i + 1) >> 1), (i) => y(values[i >> 1]), colour, curves.length > 3 ? 1.5 : 2);
  }
  tags(pen, curves.map((curve) => ({ ...curve, y: y(curve.values.at(-1)) })), right + 5, frame, margin);
}

export function drawCourses({ verdict, status }) {
  const courses = verdict.courses.filter(({ drawable }) => drawable);
  if (!reveal("course", courses.length)) return;
  byId("course-panel").classList.toggle("many", courses.some(({ names }) => names.length > 3));
  const key = [["▪", COLOUR.good, "accepted"], ["▮", COLOUR.caution, "rejected"], ["■", `color-mix(in srgb, ${COLOUR.accent} 35%, transparent)`, "decided"]];
  if (courses.some(({ thresholds }) => thresholds.length)) key.push(["╌", COLOUR.ink, "decision threshold"]);
  fill("course-note", ...key.map((entry) => legendEntry(...entry)));
  const canvas = surface("course");
  const now = Math.max(status?.stream_time ?? 0, ...courses.map(({ latest }) => latest.stream_time));
  const width = canvas.width / courses.length;
  courses.forEach((course, i) => drawCourse({ ...canvas, width: (i + 1) * width }, course, now, i * width + 50));
}
