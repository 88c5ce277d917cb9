// All content reaches the page through this module. A string always becomes a text node,
// never markup, and its invisible characters are shown as code points.

// Control characters, bidirectional marks, fillers, unusual spaces and unassigned code points.
const INVISIBLE = /((?! )[\p{C}\p{Z}\p{Default_Ignorable_Code_Point}\u2800])/u;

const codePoint = (char) => `U+${char.codePointAt(0).toString(16).toUpperCase().padStart(4, "0")}`;

/** escapeInvisible shows invisible characters as code points in plain text, such as the page's title. */
export function escapeInvisible(text) {
  return text.split(INVISIBLE).map((part, i) => (i % 2 ? `[${codePoint(part)}]` : part)).join("");
}

/**
 * h makes an element, as in h("a.button", {href}, "Text"). The attributes may be
 * left out. Children may be nested in arrays, and those that are false or undefined
 * are skipped. An attribute that is a function is a listener.
 */
export const h = (selector, ...rest) => make("http://www.w3.org/1999/xhtml", selector, rest);

export const svg = (selector, ...rest) => make("http://www.w3.org/2000/svg", selector, rest);

function make(namespace, selector, rest) {
  const [tag, ...classes] = selector.split(".");
  const element = document.createElementNS(namespace, tag);
  if (classes.length > 0) element.classList.add(...classes);
  const attributes = rest[0]?.constructor === Object ? rest.shift() : {};
  for (const [name, value] of Object.entries(attributes)) {
    if (name === "href" && !value.startsWith("#/")) throw new Error("a link may lead only to a view");
    if (typeof value === "function") element.addEventListener(name.replace(/^on/, ""), value);
    else if (value !== undefined && value !== false) element.setAttribute(name, value);
  }
  return append(element, rest);
}

export function append(element, ...children) {
  for (const child of children.flat(Infinity)) {
    if (child instanceof Node) element.append(child);
    else if (child !== undefined && child !== false) appendText(element, String(child));
  }
  return element;
}

function appendText(element, text) {
  for (const [i, part] of text.split(INVISIBLE).entries()) {
    element.append(i % 2 ? h("span.invisible", { title: "An invisible character" }, codePoint(part)) : part);
  }
}

/** fill replaces an element's children. */
export function fill(element, ...children) {
  element.replaceChildren();
  return append(element, children);
}

/** focus moves the keyboard focus, and so a screen reader, to an element that is not a control. */
export function focus(element, options) {
  element.tabIndex = -1;
  element.focus(options);
}
