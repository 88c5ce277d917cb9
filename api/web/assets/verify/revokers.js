// @ts-check
// Who may revoke a key: the key itself, a later key, a recovery key that was in
// force at its time or since, or a rival. A rival is a key that succeeds it, or a
// later key, in a manifest that the node refused and logged as evidence.

/** @import { Chain, ChainKey } from "./chain.js" */
/** @import { KeyRecord, Keys, KnownKey } from "./keys.js" */
/** @import { Entry, Key, Revocation } from "./types.js" */

import { toHex } from "./bytes.js";
import { idOnly } from "./chain.js";
import { isFirstRules } from "./entry.js";
import { amended, isLater, isSame, rule } from "./keys.js";
import { isSignedBy } from "./rotation.js";
import { ancestors, sharedAt } from "./succession.js";

/** @typedef {"current" | "itself" | "later" | "recovery" | "formerRecovery" | "rival" | "rivalRecovery"} Role */
/** @typedef {{role: Role, bytes?: Uint8Array}} Revoker */
/** @typedef {{records: KeyRecord[], role: Role, withSuccessors: boolean}} Revoked */

export const NO_SUCH_KEY = "the revocation names no key of this history";
export const IN_FORCE = "the revocation was in force already";

/** @type {(revoker: Revoker) => boolean} */
const isRecoveryKey = ({ role }) => role === "recovery" || role === "formerRecovery" || role === "rivalRecovery";

/**
 * revokersOf lists the keys that may revoke target, the likeliest first. If a key is listed twice, its first role applies.
 * @param {Keys} keys
 * @param {KnownKey} [target] Without one, it lists the keys that may revoke any key.
 * @returns {Revoker[]}
 */
export function revokersOf(keys, target) {
  /** @type {(role: Role, bytes?: Uint8Array) => Revoker} */
  const as = (role, bytes) => ({ role, bytes });
  const always = [as("current", keys.current.key.bytes), as("recovery", keys.recoveryKey)];
  if (!target) return always;
  const later = keys.all.filter((known) => isLater(known, target));
  const rivals = keys.all.filter((known) => known === target || isLater(known, target)).flatMap((known) => known.rivals);
  return [
    ...always,
    as("itself", target.key.bytes),
    ...later.flatMap(({ key, chain, recoveredBy }) => [
      as("formerRecovery", chain > target.chain ? recoveredBy : undefined),
      as("later", key.bytes),
    ]),
    ...rivals.map(({ id, bytes }) => as(id ? "rival" : "rivalRecovery", bytes)),
  ];
}

/** @type {(revokers: Revoker[], revocation: Revocation) => Promise<Revoker | undefined>} */
export const findSigner = (revokers, revocation) => findAsync(revokers, async ({ bytes }) => bytes && isSignedBy(revocation, bytes));

/**
 * revokesSuccessors reports whether a logged revocation also names the keys that follow its key by rotation.
 * @type {(revocation: Revocation, entry: Entry) => boolean}
 */
export const revokesSuccessors = ({ successors }, entry) => successors === true && !isFirstRules(entry);

/**
 * identifies reports whether a revocation names a key by its bytes, or by the id derived from them.
 * @type {(named: Key, known: KnownKey) => boolean}
 */
export const identifies = (named, { key }) => (named.bytes ? isSame(named.bytes, key.bytes) : named.id === key.derivedID);

/**
 * findTarget returns the key that a revocation names. A thief may have published it under any id.
 * @type {(keys: Keys, named: Key) => KnownKey | undefined}
 */
export const findTarget = (keys, named) =>
  keys.all.find((known) => identifies(named, known)) ?? (named.bytes ? keys.idOnly.get(named.id) : keys.withID(named.id));

/**
 * acceptRevocation returns the records that a revocation adds, or refuses it.
 * @param {Keys} keys
 * @param {Revocation} revocation
 * @param {string} hash
 * @returns {Promise<Revoked>}
 */
export async function acceptRevocation(keys, revocation, hash) {
  const { key: named, successors = false } = revocation;
  rule(typeof successors === "boolean", "the revocation's successors member is neither true nor false");
  const target = findTarget(keys, named);
  rule(target, NO_SUCH_KEY);
  const isCertain = identifies(named, target);
  // A logged revocation may have matched a decoy key with the same id. It may then be logged again for the intended key. But if
  // it names only an id, and has already matched a key with known bytes since the last retirement, that key was the intended one.
  const hasMissed = isCertain && !target.revocation && (named.bytes || !keys.hitWholeKey.has(hash));
  rule(!keys.revocations.has(hash) || hasMissed, IN_FORCE);

  const signer = await findSigner(revokersOf(keys, target).filter((revoker) => !successors || isRecoveryKey(revoker)), revocation);
  rule(signer || !successors, "only a recovery key may revoke a key's successors, and none signed the revocation");
  rule(signer, "the revocation is signed neither by the revoked key, nor by a later key, nor by a recovery key");

  // A recovery key that only a refused manifest names has no power over later keys.
  const withSuccessors = successors && signer.role !== "rivalRecovery";
  const cascades = withSuccessors && !target.cascade;
  const isSameRival = isSame(signer.bytes, target.revokedBy);
  const confirmsRival = target === keys.current && target.revokedBy && !isSameRival;
  // A node that has the key under another id can follow only a revocation that identifies it.
  const givesBytes = target.chain === keys.current.chain && target.isRevokedByLabel && isCertain;
  rule(cascades || !target.revocation || confirmsRival || givesBytes, IN_FORCE);

  const record = amended(target, {
    isRevoked: true,
    revocation: hash,
    cascade: cascades ? hash : target.cascade,
    revokedBy: signer.role === "rival" && (!target.isRevoked || isSameRival) ? signer.bytes : undefined,
    isRevokedByLabel: target.isSigner && !isCertain && (!target.revocation || target.isRevokedByLabel),
  });
  const records = keys.keepCurrent([record, ...(cascades ? revokeSuccessors(keys, target, hash) : [])]);
  return { records, role: signer.role, withSuccessors };
}

/**
 * @param {Keys} keys
 * @param {KnownKey} target
 * @param {string} cascade
 */
function revokeSuccessors(keys, target, cascade) {
  const later = keys.all.filter((known) => known.chain === target.chain && isLater(known, target) && !known.cascade);
  // A backfilled key is recorded after the current one, which must still come last.
  const at = later.indexOf(keys.current);
  if (at >= 0) [later[at], later[later.length - 1]] = [later[later.length - 1], later[at]];
  return later.map((known) => amended(known, { isRevoked: true, cascade, revokedBy: undefined }));
}

/**
 * acceptRival returns the records that a refused manifest justifies, and the known key that its keys may now revoke.
 * If the manifest's chain contains the current key, its ancestors are recorded too, so that one can be revoked with its successors.
 * @param {Keys} keys
 * @param {Chain} chain
 * @returns {Promise<{records: KeyRecord[], from: ChainKey}>}
 */
export async function acceptRival(keys, chain) {
  const { from, at } = await findFork(keys, chain);
  const recoveryKeys = revokersOf(keys, from).filter(isRecoveryKey);
  const isSignedFor = from && chain.isAuthorized(at, (signer) => recoveryKeys.some(({ bytes }) => isSame(bytes, signer)));
  rule(isSignedFor, "no key of this history signed a rotation to the refused manifest's key");

  const records = await rivalAncestors(keys, chain);
  const rivals = chain.keys.slice(at + 1);
  const { recoveryKey } = chain.manifest;
  const named = [keys.recoveryKey, ...keys.all.map((known) => known.recoveredBy), ...from.rivals.map((rival) => rival.bytes)];
  if (recoveryKey && !named.some((bytes) => isSame(bytes, recoveryKey))) {
    rivals.push({ ...idOnly(""), bytes: recoveryKey, hex: toHex(recoveryKey) });
  }
  if (rivals.length > 0) records.push(amended(from, { rivals }));
  rule(records.length > 0, "the refused manifest shows no new key");
  return { records: keys.keepCurrent(records), from: from.key };
}

/**
 * @param {Keys} keys
 * @param {Chain} chain
 */
async function rivalAncestors(keys, chain) {
  let at = await chain.position(keys.current.key);
  if (at <= chain.lastRecovery) return [];
  while (at > 0 && !chain.isRecovery(at - 1) && (await sharedAt(keys, chain, at - 1))) at--;
  return ancestors(keys, chain, at);
}

/**
 * findFork finds the last key of a refused manifest that is a known key, or a rival of one.
 * @param {Keys} keys
 * @param {Chain} chain
 * @returns {Promise<{from?: KnownKey, at: number}>}
 */
async function findFork(keys, chain) {
  const known = keys.all.flatMap((of) => [of.key, ...of.rivals].map((key) => ({ key, of }))).filter(({ key }) => key.bytes && key.id);
  const current = { key: keys.current.key, of: keys.current };
  for (const [at, { id, hex }] of [...chain.keys.entries()].reverse()) {
    const named = known.filter(({ key }) => key.id === id);
    let found;
    if (chain.isRecovery(at)) found = named[0];
    else if (hex) found = known.findLast(({ key }) => key.hex === hex);
    else found = await findAsync([...named, current], ({ key }) => chain.startsFrom(key));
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
