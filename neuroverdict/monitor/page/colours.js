// The style sheet's colours, and one for each marker label.

const NAMES = ["panel", "grid", "ink", "muted", "accent", "good", "caution", "bad", "edge", "trace", "chosen"];
export const COLOUR = {};
let palette = [];

/** `theme` is "dark" or "light". Whatever is drawn has to be drawn again. */
export function setTheme(theme) {
  document.documentElement.dataset.theme = theme;
  const style = getComputedStyle(document.documentElement);
  for (const name of NAMES) COLOUR[name] = style.getPropertyValue(`--${name}`);
  palette = style.getPropertyValue("--palette").trim().split(" ");
}

const MOST_LABELS = 256;
const numbers = new Map();

export const forgetLabels = () => numbers.clear();

/** A label has the same colour on the traces, in the averages and among a decoder's candidates. */
export function colourOf(label) {
  if (!numbers.has(label) && numbers.size < MOST_LABELS) numbers.set(label, numbers.size);
  return numbers.has(label) ? palette[numbers.get(label) % palette.length] : COLOUR.muted;
}

/** A function that names these labels in a legend, without a folder that they all share. */
export function namer(labels) {
  const folders = new Set(labels.map((label) => label.slice(0, label.lastIndexOf("/") + 1)));
  return folders.size === 1 && labels.length > 3 ? tagOf : (label) => label;
}

/** What stands for a label inside a plot: "S 5" for "Stimulus/S  5", "target" for "auditory/target". */
export const tagOf = (label) => (label.split("/").at(-1) || label).replace(/\s+/g, " ").trim();

/** A flicker's labels are frequencies. */
export const withUnit = (label, { method }) => (method === "flicker" ? `${label} Hz` : label);
