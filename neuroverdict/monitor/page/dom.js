// Builds the page's text. Strings only ever become text nodes, so no name can be markup.

export const byId = (id) => document.getElementById(id);

export function element(tag, className, ...children) {
  const node = document.createElement(tag);
  node.className = className;
  node.append(...children);
  return node;
}

export function fill(id, ...children) {
  const node = byId(id);
  const fresh = node.cloneNode();
  fresh.append(...children);
  // Leaving equal content alone keeps a selection, and keeps a screen reader quiet.
  if (!fresh.isEqualNode(node)) node.replaceChildren(...fresh.childNodes);
}

export const row = (left, right, className = "") =>
  element("div", `row ${className}`, element("span", "", left), element("span", "", right));

export function legendEntry(sign, colour, text) {
  const key = element("b", "", sign);
  key.style.color = colour;
  return element("span", "key", key, text);
}

export const count = (number) => number.toLocaleString("en");

export function duration(seconds) {
  const whole = Math.floor(seconds);
  return whole < 120 ? `${whole} s` : `${Math.floor(whole / 60)} min ${whole % 60} s`;
}
