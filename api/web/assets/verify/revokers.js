// @ts-check
// Who may revoke a key: the key itself, a later key, a recovery key that was in
// force at its time or since, or a rival. A rival is a key that succeeds it, or a
// later key, in a manifest that the node refused and logged as evidence.

/** @import { Keys, KnownKey } from "./keys.js" */
/** @import { Entry, Key, Manifest, Revocation } from "./types.js" */

import { toHex } from "./bytes.js";
import { sha256 } from "./crypto.js";
import { isFirstRules } from "./entry.js";
import { currentKey, findKey, isSame, keysOf, rule, startsFrom } from "./keys.js";
import { isSignedBy } from "./rotation.js";

/** @typedef {"current" | "itself" | "later" | "recovery" | "formerRecovery" | "rival" | "rivalRecovery"} Role */
/** @typedef {{role: Role, bytes?: Uint8Array}} Revoker */

/** @type {(revoker: Revoker) => boolean} */
const isRecoveryKey = ({ role }) => role === "recovery" || role === "formerRecovery" || role === "rivalRecovery";

/**
 * revokersOf lists the keys that may revoke target, the likeliest first.
 * @param {Keys} keys
 * @param {KnownKey} [target] Missing for a key that the history does not have.
 * @returns {Revoker[]}
 */
function revokersOf(keys, target) {
  /** @type {(role: Role) => (bytes?: Uint8Array) => Revoker} */
  const as = (role) => (bytes) => ({ role, bytes });
  const always = [as("current")(keys.manifest.key.bytes), as("recovery")(keys.manifest.recoveryKey)];
  if (!target) return always;
  const later = keys.all.slice(keys.all.indexOf(target) + 1);
  return [
    ...always,
    as("itself")(target.bytes),
    ...later.map((key) => as("later")(key.bytes)),
    ...later.filter((key) => key.chain > target.chain).map((key) => as("formerRecovery")(key.recoveredBy)),
    ...[target, ...later].flatMap((key) => key.rivals.map((rival) => as("rival")(rival.bytes))),
    ...[target, ...later].flatMap((key) => key.rivalRecoveryKeys.map(as("rivalRecovery"))),
  ];
}

/**
 * revokesSuccessors reports whether a logged revocation also names the keys that rotations reach from its key.
 * @type {(revocation: Revocation, entry: Entry) => boolean}
 */
export const revokesSuccessors = ({ successors }, entry) => successors === true && !isFirstRules(entry);

/**
 * followRevocation takes the next revocation, or refuses it.
 * @param {Keys} keys
 * @param {Revocation} revocation
 * @param {Entry} entry
 * @returns {Promise<{role: Role, withSuccessors: boolean}>}
 */
export async function followRevocation(keys, revocation, entry) {
  const isWellFormed = revocation.successors === undefined || typeof revocation.successors === "boolean";
  rule(isWellFormed || isFirstRules(entry), "the revocation's successors member is neither true nor false");
  const asksForSuccessors = revokesSuccessors(revocation, entry);
  const current = currentKey(keys);
  const exact = await findByBytes(keys, revocation.key);
  const byID = keys.all.findLast(({ id, bytes }) => id === revocation.key.id && !(bytes && revocation.key.bytes));
  const target = isFirstRules(entry) && revocation.key.id === current.id ? current : (exact ?? byID);
  const mayHitCurrent = target === current || asksForSuccessors;
  rule(exact || !mayHitCurrent || !keys.isPartial, "the revoked key may be one that this history does not show");

  const entitled = revokersOf(keys, target).filter((revoker) => !asksForSuccessors || isRecoveryKey(revoker));
  const signer = await findAsync(entitled, async ({ bytes }) => bytes && isSignedBy(revocation, bytes));
  rule(signer || !asksForSuccessors, "only a recovery key may revoke a key's successors, and none signed the revocation");
  rule(signer, "the revocation is signed neither by the revoked key, nor by a later key, nor by a recovery key");

  // A recovery key that only a refused manifest names has no power over later keys.
  const withSuccessors = asksForSuccessors && signer.role !== "rivalRecovery";
  if (target === current || (withSuccessors && target?.chain === current.chain)) {
    keys.revoked = { byRival: signer.role === "rival" && !keys.revoked ? signer.bytes : undefined };
  }
  return { role: signer.role, withSuccessors };
}

/**
 * findByBytes finds the key that has the stated bytes, or else the one whose hash starts with the id.
 * @param {Keys} keys
 * @param {Key} named
 */
async function findByBytes(keys, named) {
  if (named.bytes) return findKey(keys, named.bytes);
  return findAsync(keys.all, async ({ bytes }) => bytes && toHex((await sha256(bytes)).slice(0, 8)) === named.id);
}

/**
 * followRival takes a verified manifest that the node refused, and returns the known key that its keys may now revoke.
 * @param {Keys} keys
 * @param {Manifest} rival
 * @returns {Promise<Key>}
 */
export async function followRival(keys, rival) {
  const { from, at } = await findFork(keys, rival);
  const recoveryKeys = revokersOf(keys, from).filter(isRecoveryKey);
  const isEntitled = (/** @type {Uint8Array} */ signer) => recoveryKeys.some(({ bytes }) => isSame(bytes, signer));
  const isSignedFor = from && rival.links.slice(at).every(({ recoveryKey }) => !recoveryKey || isEntitled(recoveryKey));
  rule(isSignedFor, "no key of this history signed over to the refused manifest's key");

  from.rivals.push(...keysOf(rival).slice(at + 1));
  const { recoveryKey } = rival;
  const wasInForce = [keys.manifest.recoveryKey, ...keys.all.map((key) => key.recoveredBy)].some((known) => isSame(known, recoveryKey));
  if (recoveryKey && !wasInForce) from.rivalRecoveryKeys.push(recoveryKey);
  return from;
}

/**
 * findFork finds the last key of a refused manifest that is a known key, or a rival of one.
 * @param {Keys} keys
 * @param {Manifest} rival
 * @returns {Promise<{from?: KnownKey, at: number}>}
 */
async function findFork(keys, rival) {
  const known = keys.all.flatMap((of) => [of, ...of.rivals].map(({ id, bytes }) => ({ id, bytes, of }))).filter(({ bytes }) => bytes);
  const current = { ...keys.manifest.key, of: currentKey(keys) };
  for (const [at, { id, bytes }] of [...keysOf(rival).entries()].reverse()) {
    const named = known.filter((key) => key.id === id);
    let found;
    if (rival.links[at]?.recoveryKey) found = named[0];
    else if (bytes) found = known.findLast((key) => isSame(key.bytes, bytes));
    else found = await findAsync([...named, current], (key) => startsFrom(rival, key.bytes));
    if (found) return { from: found.of, at };
  }
  return { at: 0 };
}

/**
 * @template T
 * @param {T[]} items
 * @param {(item: T) => Promise<unknown>} test
 */
async function findAsync(items, test) {
  for (const item of items) {
    if (await test(item)) return item;
  }
  return undefined;
}
