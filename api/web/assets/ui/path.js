// An entry's Merkle path, drawn and in words. The path runs up the middle, and
// each hash of the proof joins it from the side on which its entries lie.

import { toHex } from "../verify/bytes.js";
import { h, svg } from "./dom.js";
import { entries, number } from "./format.js";
import { note, section } from "./parts.js";

// The drawing is as wide as a phone, however deep the tree.
const WIDTH = 344;
const BOX = { width: 106, height: 42 };
const ROW = 68;
const MIDDLE = WIDTH / 2;
const SIDE = MIDDLE - BOX.width / 2 - 1;

const short = ({ hash }) => toHex(hash.slice(0, 4));
const extent = ({ start, end }) => (end - start === 1 ? `entry ${number(start)}` : entries(end - start));
const range = ({ start, end }) => (end - start === 1 ? `entry ${number(start)}` : `entries ${number(start)} to ${number(end - 1)}`);
const isOnLeft = (node) => node.sibling.start < node.start;

function box(kind, node, x, y, label = extent(node)) {
  return svg(`g.${kind}`, { transform: `translate(${x} ${y})` },
    svg("title", `${range(node)}: ${toHex(node.hash)}`),
    svg("rect", { x: -BOX.width / 2, ...BOX, rx: 7 }),
    svg("text.hash", { y: 18 }, short(node)),
    svg("text", { y: 33 }, label));
}

/** branch draws a node below the root, its sibling, and their lines to the parent in the row above. */
function branch(node, y, isLeaf) {
  const side = isOnLeft(node) ? -1 : 1;
  const x = MIDDLE + side * SIDE;
  const parent = y - ROW + BOX.height;
  const bend = (y + parent) / 2;
  return [
    svg("path.given", { d: `M${x} ${y}C${x} ${bend - 6} ${MIDDLE + side * 24} ${bend + 6} ${MIDDLE + side * 24} ${parent}` }),
    svg("path.computed", { d: `M${MIDDLE} ${y}V${parent}` }),
    box("given", node.sibling, x, y),
    box(isLeaf ? "end" : "computed", node, MIDDLE, y),
  ];
}

function drawing(path) {
  const top = (level) => 1 + (path.length - 1 - level) * ROW;
  const label = "The Merkle path, which the list below gives in words";
  return svg("svg.path", { viewBox: `0 0 ${WIDTH} ${top(0) + BOX.height + 1}`, role: "img", "aria-label": label },
    path.slice(0, -1).map((node, level) => branch(node, top(level), level === 0)),
    box("end", path.at(-1), MIDDLE, 1, "signed root"));
}

function inWords(path) {
  const hash = (node) => h("code", toHex(node.hash));
  const joins = path.slice(0, -1).map((node, level) =>
    h("li", `With ${range(node.sibling)} on the ${isOnLeft(node) ? "left" : "right"}, `, hash(node.sibling),
      ", that gives ", hash(path[level + 1]), "."));
  return h("details", h("summary", "The path in words"),
    h("ol.steps", h("li", `The hash of ${range(path[0])} is `, hash(path[0]), "."), joins,
      h("li", "That is the root in the signed checkpoint.")));
}

export function pathSection({ path }) {
  return section("Merkle path",
    note("Your browser hashed the entry (at the bottom) with each hash of the inclusion proof (at the sides). ",
      "The result is the root hash in the signed checkpoint."),
    drawing(path),
    inWords(path));
}
