// Each verdict over the whole run, above a strip of the evidence that came in.

import { COLOUR } from "./colours.js";
import { byId, fill, legendEntry } from "./dom.js";
import { axes, box, extent, line, placeholder, powerOfTen, surface } from "./plot.js";
import { whyNoVerdict } from "./verdict.js";

const STRIP = 12;

/** The vertical axis, with the height of a value and of the value that favours neither label. */
function measure(latest, values) {
  if (latest.probability != null) {
    return { range: [0, 1], title: `P(${latest.positive})`, least: 0.25, neutral: 0.5, heights: values };
  }
  const logarithmic = latest.e_value != null;
  const heights = logarithmic ? values.map(Math.log10) : values;
  const [low, high] = extent([0, ...heights]);
  if (logarithmic) {
    const range = [Math.floor(Math.min(low, -1)), Math.ceil(Math.max(high, 2))];
    return { range, title: "e-value", format: powerOfTen, least: 1, neutral: 0, heights };
  }
  const reach = 1.1 * Math.max(-low, high) || 1;
  return { range: [-reach, reach], title: `score for ${latest.positive}`, neutral: 0, heights };
}

function drawCourse(canvas, { latest, points }, now, left) {
  const { pen } = canvas;
  const up = measure(latest, points.map(([, value]) => value ?? NaN));
  const [per, title] = now > 600 ? [60, "min"] : [1, "s"];
  const across = { range: [0, Math.max(now, 10) / per], title };
  const { x, y, top, bottom, right } = axes(canvas, across, up, { left, top: STRIP + 10 });
  const at = (i) => x((points[i]?.[0] ?? now) / per);
  box(pen, left, Math.round(y(up.neutral)), right - left, 1, COLOUR.muted);
  points.forEach(([, , decided, accepted, rejected], i) => {
    const [from, to] = [Math.round(at(i)), Math.round(at(i + 1))];
    if (decided) box(pen, from, top, to - from, bottom - top, COLOUR.accent, 0.16);
    const [, , , wasAccepted, wasRejected] = points[i - 1] ?? [0, 0, 0, 0, 0];
    if (accepted > wasAccepted) box(pen, from - 1, STRIP / 2, 2, STRIP / 2, COLOUR.good);
    if (rejected > wasRejected) box(pen, from - 1, 0, 2, STRIP, COLOUR.caution);
  });
  // A verdict holds until the next, so the line is made of steps.
  line(pen, 2 * points.length, (i) => at((i + 1) >> 1), (i) => y(up.heights[i >> 1]), COLOUR.accent, 2);
}

export function drawCourses({ verdict: { courses }, status }) {
  byId("course-panel").classList.toggle("unused", status?.methods.length === 0);
  const canvas = surface("course");
  const key = [["▪", COLOUR.good, "accepted"], ["▮", COLOUR.caution, "rejected"], ["■", "#35597d", "decided"]];
  fill("course-note", ...(courses.length ? key.map((entry) => legendEntry(...entry)) : []));
  if (!courses.length) return placeholder(canvas, whyNoVerdict(status));
  const now = Math.max(status?.stream_time ?? 0, ...courses.map(({ latest }) => latest.stream_time));
  const width = canvas.width / courses.length;
  courses.forEach((course, i) => drawCourse({ ...canvas, width: (i + 1) * width }, course, now, i * width + 50));
}
