// SHA-256 and Ed25519 through WebCrypto, plus the checks of an Ed25519 key that WebCrypto omits.

import { concat, fromHex, Malformed, toBigInt } from "./bytes.js";
import { Unsupported } from "./report.js";

function subtle() {
  if (!globalThis.crypto?.subtle) {
    throw new Unsupported("this page has no WebCrypto, which browsers offer only over HTTPS and on localhost");
  }
  return crypto.subtle;
}

export async function sha256(...parts) {
  return new Uint8Array(await subtle().digest("SHA-256", concat(...parts)));
}

/** isSigned reports whether key, which has passed checkKey, made signature over message. */
export async function isSigned(key, message, signature) {
  const imported = await subtle().importKey("raw", key, "Ed25519", false, ["verify"]).catch(() => {
    throw new Unsupported("this browser's WebCrypto has no Ed25519");
  });
  return signature.length === 64 && subtle().verify("Ed25519", imported, signature, message);
}

/** probe throws Unsupported if this browser can verify nothing. */
export async function probe() {
  const basePoint = fromHex("58".padEnd(64, "6"));
  await isSigned(basePoint, new Uint8Array(), new Uint8Array(64));
}

// The curve is -x² + y² = 1 + Dx²y², modulo P.
const P = 2n ** 255n - 19n;
const D = ((P - 121665n) * power(121666n, P - 2n)) % P;

function power(base, exponent) {
  let result = 1n;
  for (; exponent > 0n; exponent >>= 1n, base = (base * base) % P) {
    if (exponent & 1n) result = (result * base) % P;
  }
  return result;
}

/**
 * checkKey returns key, or throws if it is off the curve, has small order (anyone can sign
 * for such a key) or is not canonically encoded. Browsers differ on the last two. For
 * example, with the identity point as the key, some accept one signature for every message.
 */
export function checkKey(key) {
  const y = BigInt.asUintN(255, toBigInt(key.slice().reverse()));
  if (y >= P) throw new Malformed("is not a canonical Ed25519 key");
  // x² is u/v, which has a square root if and only if uv has one.
  const u = (y * y + P - 1n) % P;
  const v = (D * y * y + 1n) % P;
  if (power(u * v, (P - 1n) / 2n) > 1n) throw new Malformed("is not a point on the Ed25519 curve");
  // Orders 1 and 2 have x = 0, order 4 has y = 0, and order 8 has x² + y² = 0.
  if (u === 0n || y === 0n || (u + y * y * v) % P === 0n) {
    throw new Malformed("is a small-order Ed25519 key, for which anyone can sign");
  }
  return key;
}
