// I-JSON (RFC 7493) in, and JCS (RFC 8785) out.
//
// A signed document must mean the same to every reader. JSON.parse alone silently keeps
// the last of two members with the same name, and rounds large integers.

import { demand, Refusal } from "./report.js";

/** MAX_DEPTH is the deepest that a document may be nested. */
export const MAX_DEPTH = 32;

// In text that is known to be JSON: a string, with its colon if it is a name; a number; a bracket.
const TOKEN = /("[^"\\]*(?:\\.[^"\\]*)*")(\s*:)?|(-?\d[\d.eE+-]*)|[{}[\]]/gs;

/** parse reads I-JSON. Like JSON.parse, it makes "__proto__" a member like any other. */
export function parse(text, maxDepth = MAX_DEPTH) {
  let value;
  try {
    value = JSON.parse(text);
  } catch {
    throw new Refusal("malformed_json", "the text is not JSON");
  }
  const open = []; // the names so far in each object or array that is open
  for (const [token, quoted, colon, number] of text.matchAll(TOKEN)) {
    if (quoted) checkString(JSON.parse(quoted), colon && open.at(-1));
    else if (number) checkNumber(number);
    else if (token === "{" || token === "[") checkDepth(open.push(new Set()), maxDepth);
    else open.pop();
  }
  return value;
}

function checkString(string, names) {
  demand(!/\p{Surrogate}/u.test(string), "malformed_json", "a string has a lone surrogate");
  demand(!names?.has(string), "malformed_json", "an object has two members with the same name");
  names?.add(string);
}

// JCS writes numbers below 1e21 without an exponent, so 1e20 counts as an integer too.
function checkNumber(literal) {
  const size = Math.abs(Number(literal));
  const exact = size < 2 ** 53 || /^-?9007199254740992$/.test(literal);
  demand(Number.isFinite(size), "malformed_json", "a number is out of range");
  demand(exact || (size >= 1e21 && /[.eE]/.test(literal)), "malformed_json", "an integer is past 2^53");
}

function checkDepth(depth, limit) {
  demand(depth <= limit, "malformed_json", `the JSON is nested deeper than ${limit} levels`);
}

/** canonical returns the JCS form of a parsed document. JCS sorts names and formats scalars as JavaScript does. */
export function canonical(value, depth = 1) {
  if (value === null || typeof value !== "object") return JSON.stringify(value);
  checkDepth(depth, MAX_DEPTH);
  const inner = (item) => canonical(item, depth + 1);
  if (Array.isArray(value)) return `[${value.map(inner)}]`;
  return `{${Object.keys(value).sort().map((name) => `${JSON.stringify(name)}:${inner(value[name])}`)}}`;
}

/** without returns a copy of an object without the named members. */
export function without(object, ...names) {
  return Object.fromEntries(Object.entries(object).filter(([name]) => !names.includes(name)));
}
