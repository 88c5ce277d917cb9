// Readers of the values in a parsed document. Each returns what it has read, or
// throws Malformed, so that a parser can be a plain list of its members.

import { fromBase64URL, fromHex, Malformed, utf8 } from "./bytes.js";
import { checkKey } from "./crypto.js";
import { Refusal } from "./report.js";

const MAX_URI = 8192;
const RFC3339 = /^(\d{4}-\d\d-\d\d)T(\d\d:\d\d):([0-5]\d|60)(?:\.(\d+))?(Z|[+-](?:[01]\d|2[0-3]):[0-5]\d)$/;

/** Times are BigInts of nanoseconds since 1970, because a Date has only milliseconds and could make two different times equal. */
export const SECOND = 1_000_000_000n;
export const fromDate = (date) => BigInt(Number(date)) * 1_000_000n;
export const toDate = (time) => new Date(Number(time / 1_000_000n));

/** reading runs parser, and turns a Malformed error into a Refusal with the given code. */
export function reading(code, parser) {
  try {
    return parser();
  } catch (error) {
    throw error instanceof Malformed ? new Refusal(code, error.message) : error;
  }
}

export function want(condition, problem, path) {
  if (!condition) throw new Malformed(problem, path);
}

/** members returns functions that read an object's members. optional returns undefined for a member that is absent. */
export function members(object) {
  want(typeof object === "object" && object !== null && !Array.isArray(object), "want an object");
  const has = (name) => Object.hasOwn(object, name);
  const get = (name, read) => {
    want(has(name), "is missing", name);
    return within(name, () => read(object[name]));
  };
  return { has, get, optional: (name, read) => (has(name) ? get(name, read) : undefined) };
}

function within(step, read) {
  try {
    return read();
  } catch (error) {
    if (!(error instanceof Malformed)) throw error;
    throw new Malformed(error.problem, step + error.path.replace(/^(?=\w)/, "."));
  }
}

export const listOf = (read, limit) => (value) => {
  want(Array.isArray(value), "want an array");
  want(value.length <= limit, `has over ${limit} items`);
  return value.map((item, i) => within(`[${i}]`, () => read(item)));
};

export const orNull = (read) => (value) => (value === null ? undefined : read(value));

export const exactly = (expected) => (value) => want(value === expected, `want ${JSON.stringify(expected)}`);

export const anything = (value) => value;

export function count(value) {
  want(Number.isSafeInteger(value) && value >= 0, "want a whole number below 2^53");
  return value;
}

/** decimal reads a count from text. */
export function decimal(value) {
  want(/^(0|[1-9]\d*)$/.test(value), "want a whole number without leading zeros");
  return count(Number(value));
}

export function text(value) {
  want(typeof value === "string", "want a string");
  return value;
}

export function nonEmpty(value) {
  want(text(value) !== "", "is empty");
  return value;
}

export const isURI = (value) => /^[A-Za-z][A-Za-z0-9+.-]*:[^\p{White_Space}\p{Cc}]+$/u.test(value) && utf8(value).length <= MAX_URI;

export function uri(value) {
  want(isURI(text(value)), "is not an absolute URI without spaces, of at most 8,192 bytes");
  return value;
}

export function hash(value) {
  want(/^[0-9a-f]{64}$/.test(text(value)), "is not 64 lower-case hex digits");
  return fromHex(value);
}

export const publicKey = (value) => checkKey(fromBase64URL(text(value), 32));

export const signature = (value) => fromBase64URL(text(value), 64);

/** time reads RFC 3339. A leap second reads as the second after it. */
export function time(value) {
  const parts = RFC3339.exec(text(value).replace(/[tz]/g, (letter) => letter.toUpperCase()));
  want(parts, "is not an RFC 3339 time");
  const [, day, minute, seconds, fraction = "", zone] = parts;
  // Date.parse would roll February 30 over into March.
  want(new Date(`${day}T${minute}Z`).toJSON()?.startsWith(`${day}T${minute}`), "is not a valid date");
  const date = new Date(Date.parse(`${day}T${minute}${zone}`) + 1000 * seconds);
  want(date.getUTCFullYear() >= 0 && date.getUTCFullYear() <= 9999, "is outside the years 0 to 9999");
  return fromDate(date) + BigInt(fraction.slice(0, 9).padEnd(9, "0"));
}
