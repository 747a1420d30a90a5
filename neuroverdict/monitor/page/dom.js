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

/** A bar that is filled to `share` of its width. */
export function bar(share, className = "", colour = "") {
  const filled = element("div", "");
  Object.assign(filled.style, { width: `${100 * share}%`, background: colour });
  return element("div", `share ${className}`, filled);
}

/** Hides a panel that has nothing to show, so that the others get its room. Returns `shown`. */
export function reveal(name, shown) {
  byId(`${name}-panel`).hidden = !shown;
  return Boolean(shown);
}

export const inOrder = new Intl.Collator("en", { numeric: true }).compare;

export const percent = (share) => `${share < 1 ? Math.min(99, Math.round(100 * share)) : 100}%`;

/** Such as "1 window" or "39 windows". */
export const counted = (number, plural) => `${count(number)} ${number === 1 ? plural.slice(0, -1) : plural}`;

export const count = (number) => number.toLocaleString("en");

/** Such as "14:03:22", with the date if that is not today's. */
export function clockTime(date) {
  const time = date.toLocaleTimeString("en-GB");
  return date.toDateString() === new Date().toDateString() ? time : `${time} on ${date.toLocaleDateString("sv")}`;
}

export function duration(seconds) {
  const whole = Math.floor(seconds);
  return whole < 120 ? `${whole} s` : `${Math.floor(whole / 60)} min${whole % 60 ? ` ${whole % 60} s` : ""}`;
}
