// The style sheet's colours, and one for each marker label.

const style = getComputedStyle(document.documentElement);
const names = ["panel", "grid", "ink", "muted", "accent", "good", "caution", "bad"];
export const COLOUR = Object.fromEntries(names.map((name) => [name, style.getPropertyValue(`--${name}`)]));

const PALETTE = ["#62b6ff", "#ffa94d", "#f783d8", "#4fd1a1", "#f4e86a", "#b49cff", "#ff7b72", "#c9d3e0"];
const MOST_LABELS = 256;
const numbers = new Map();

export const forgetLabels = () => numbers.clear();

/** A label has the same number and colour on the traces and in the averages. */
export function keyOf(label) {
  if (!numbers.has(label) && numbers.size < MOST_LABELS) numbers.set(label, numbers.size);
  const index = numbers.get(label);
  if (index === undefined) return { sign: "…", colour: COLOUR.muted };
  return { sign: String(index + 1), colour: PALETTE[index % PALETTE.length] };
}
