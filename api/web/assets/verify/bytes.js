// Bytes and their encodings. Each decoder is strict, and rejects non-canonical encodings of a value.

import { Refusal } from "./report.js";

/** Malformed is a value of the wrong form, at a path such as "entities[1]". */
export class Malformed extends Refusal {
  constructor(problem, path = "") {
    super("bad_reply", path ? `${path}: ${problem}` : problem);
    Object.assign(this, { problem, path });
  }
}

export const utf8 = (text) => new TextEncoder().encode(text);

export const equal = (a, b) => a.length === b.length && a.every((byte, i) => byte === b[i]);

export function concat(...parts) {
  const whole = new Uint8Array(parts.reduce((length, part) => length + part.length, 0));
  let at = 0;
  for (const part of parts) {
    whole.set(part, at);
    at += part.length;
  }
  return whole;
}

export const toHex = (bytes) => Array.from(bytes, (byte) => byte.toString(16).padStart(2, "0")).join("");

export const fromHex = (text) => Uint8Array.from(text.match(/../g), (pair) => parseInt(pair, 16));

/** toBigInt reads a big-endian number. */
export const toBigInt = (bytes) => BigInt(`0x${toHex(bytes)}`);

export const toBase64 = (bytes) => btoa(Array.from(bytes, (byte) => String.fromCharCode(byte)).join(""));

export const toBase64URL = (bytes) => toBase64(bytes).replaceAll("+", "-").replaceAll("/", "_").replaceAll("=", "");

/** fromBase64 decodes padded base64, of exactly size bytes if that is given. */
export function fromBase64(text, size) {
  const bytes = decodeLoosely(text, size);
  if (toBase64(bytes) !== text) throw new Malformed("has stray bits or characters in its base64");
  return bytes;
}

/** fromBase64URL decodes exactly size bytes, padded or not. */
export function fromBase64URL(text, size) {
  const bytes = decodeLoosely(text.replaceAll("-", "+").replaceAll("_", "/"), size);
  const bare = toBase64URL(bytes);
  const padded = bare.padEnd(4 * Math.ceil(size / 3), "=");
  if (text !== bare && text !== padded) throw new Malformed("has stray bits or characters in its base64url");
  return bytes;
}

function decodeLoosely(text, size) {
  let binary;
  try {
    binary = atob(text);
  } catch {
    throw new Malformed("is not base64");
  }
  if (size && binary.length !== size) throw new Malformed(`has ${binary.length} bytes, not ${size}`);
  return Uint8Array.from(binary, (char) => char.charCodeAt(0));
}

/** fromUTF8 refuses invalid UTF-8, because repairing it would change the bytes that a signature covers. */
export const fromUTF8 = (bytes) => decode("utf-8", bytes);

/**
 * fromFile reads text as editors and shells save it. Every format here starts
 * with ASCII, so UTF-16 without a byte-order mark has a zero in its first two bytes.
 */
export function fromFile(bytes) {
  const [first, second] = bytes;
  let encoding = "utf-8";
  if ((first === 0xff && second === 0xfe) || (first && second === 0)) encoding = "utf-16le";
  if ((first === 0xfe && second === 0xff) || (first === 0 && second)) encoding = "utf-16be";
  return decode(encoding, bytes).replace(/^\ufeff/, "");
}

function decode(encoding, bytes) {
  try {
    return new TextDecoder(encoding, { fatal: true, ignoreBOM: true }).decode(bytes);
  } catch {
    throw new Malformed(`the text is not ${encoding.toUpperCase()}`);
  }
}
