// The style sheet's colours, and one for each marker label.

const style = getComputedStyle(document.documentElement);
const names = ["panel", "grid", "ink", "muted", "accent", "good", "caution", "bad"];
export const COLOUR = Object.fromEntries(names.map((name) => [name, style.getPropertyValue(`--${name}`)]));

const PALETTE = ["#62b6ff", "#ffa94d", "#f783d8", "#4fd1a1", "#f4e86a", "#b49cff", "#ff7b72", "#c9d3e0", "#a3d945", "#3fd8e8", "#c9925e", "#7484ff"];
const MOST_LABELS = 256;
const numbers = new Map();

export const forgetLabels = () => numbers.clear();

/** A label has the same colour on the traces, in the averages and among a decoder's candidates. */
export function colourOf(label) {
  if (!numbers.has(label) && numbers.size < MOST_LABELS) numbers.set(label, numbers.size);
  return numbers.has(label) ? PALETTE[numbers.get(label) % PALETTE.length] : COLOUR.muted;
}

/** A function that names these labels in a legend, without a folder that they all share. */
export function namer(labels) {
  const folders = new Set(labels.map((label) => label.slice(0, label.lastIndexOf("/") + 1)));
  return folders.size === 1 && labels.length > 3 ? tagOf : (label) => label;
}

/** What stands for a label inside a plot: "S 5" for "Stimulus/S  5", "target" for "auditory/target". */
export const tagOf = (label) => (label.split("/").at(-1) || label).replace(/\s+/g, " ").trim();
