// @ts-check
// The rules for a manifest that changes an authority's keys: a first manifest, a rotation or a recovery.
// Each function returns the key records to append, or throws a Refusal. None modifies the keys.

/** @import { Chain, ChainKey, ChainLink } from "./chain.js" */
/** @import { KeyRecord, Keys, KnownKey } from "./keys.js" */

import { idOnly } from "./chain.js";
import { amended, isLater, isSame, newRecord, NO_DATE, rule } from "./keys.js";
import { SECOND } from "./syntax.js";

/**
 * @typedef {object} Context
 * @property {bigint} now The time of the manifest's entry.
 * @property {bigint} issued The date of the authority's current manifest.
 * @property {boolean} isRelayed Whether it came from a peer. If so, ids, dates and old links that a thief may have chosen are ignored.
 */

/** @typedef {{records: KeyRecord[], isRecovery: boolean}} Succession */

// How far ahead of the node's clock a new link may be dated.
const MAX_SKEW = 60n * SECOND;

export const NOT_SIGNED_OVER = "the key changed, but the previous key did not sign a rotation to the new one";
export const NOT_IN_FORCE = "the recovery is not by the key that the authority had named";
export const REVOKED_SIGNER = "a revoked key signed this event";
export const USED_KEY = "the new key has been used before";
export const USED_ID = "the new key's id has been used before";
export const BANNED_KEY = "the manifest has a key that ended when the authority was retired";
export const CHANGED_LINK = "an old link is not the one that was published before";
export const BACKDATED = "the rotation is dated before its signer became the current key";
export const OVERTAKEN = "a later recovery has been accepted already";

/**
 * acceptManifest checks that a manifest's keys follow from those known.
 * @param {Keys} keys
 * @param {Chain} chain
 * @param {Context} context
 * @returns {Promise<Succession>}
 */
export async function acceptManifest(keys, chain, context) {
  const isKnownLink = (/** @type {number} */ at) => keys.find(chain.keys[at + 1])?.link === chain.links[at].digest;
  const isInDate = chain.links.every((link, at) => link.time <= context.now + MAX_SKEW || isKnownLink(at));
  rule(isInDate, "a new link is dated over a minute ahead of its entry");
  if (keys.all.length === 0) return { records: await start(keys, chain), isRecovery: false };

  rule(!keys.find(chain.end)?.isRevoked && !keys.banned.has(chain.end.hex), REVOKED_SIGNER);
  const at = await chain.position(keys.current.key);
  if (at > chain.lastRecovery) return { records: rotate(keys, chain, at, context), isRecovery: false };
  // A recovery link is public, so only one that is new counts.
  rule(chain.lastRecovery >= 0 && !isKnownLink(chain.lastRecovery), NOT_SIGNED_OVER);
  return { records: await recover(keys, chain, context), isRecovery: true };
}

/**
 * start applies an authority's first manifest, or its first since it was retired.
 * @param {Keys} keys
 * @param {Chain} chain
 */
async function start(keys, chain) {
  for (const banned of keys.banned.values()) rule(banned.id !== chain.keys[0].id || !(await chain.startsFrom(banned)), BANNED_KEY);
  rule(!chain.keys.some(({ hex }) => keys.banned.has(hex)), BANNED_KEY);
  const { lastRecovery, links } = chain;
  // The manifest's earlier keys may be keys that were revoked by id before the retirement.
  if (keys.banned.size > 0 && lastRecovery < links.length - 1) {
    return [...ancestors(keys, chain, links.length), chain.record(links.length)];
  }
  if (lastRecovery < 0) return chain.records(0);
  const [first, ...rest] = chain.records(lastRecovery + 1);
  return [...idsBefore(keys, chain), asRecovered(first, links[lastRecovery], chain.manifest.recoveryKey), ...rest];
}

/**
 * asRecovered completes the record of a key that a recovery link led to. Anyone can write
 * such a link, so its date counts only if the recovery key in force signed it.
 * @type {(record: KeyRecord, link: ChainLink, inForce?: Uint8Array) => KeyRecord}
 */
const asRecovered = (record, link, inForce) =>
  ({ ...record, isRecovered: true, ...(isSame(inForce, link.recoveryKey) ? { recoveredBy: inForce } : { since: NO_DATE }) });

/**
 * idsBefore records the unknown keys before the last recovery link by their ids alone, as no signature ties their bytes to it.
 * @param {Keys} keys
 * @param {Chain} chain
 */
function idsBefore(keys, chain) {
  const known = new Set(keys.all.map(({ key }) => key.id));
  return chain.keys.slice(0, chain.lastRecovery + 1).filter(({ id }) => !known.has(id)).map(({ id }) => newRecord(idOnly(id)));
}

/**
 * rotate applies a chain that has the current key at a position, and only ordinary links after it.
 * @param {Keys} keys
 * @param {Chain} chain
 * @param {number} at
 * @param {Context} context
 */
function rotate(keys, chain, at, { now, isRelayed }) {
  const { current } = keys;
  const newKeys = chain.keys.slice(at + 1);
  rule(newKeys.length > 0 || chain.end.id === current.key.id, "the key's id changed without a rotation");
  // If the key's own successor revoked it, the rotation came before the revocation, whichever of the two the node saw first.
  rule(!current.isRevoked || newKeys.some(({ bytes }) => isSame(bytes, current.revokedBy)), REVOKED_SIGNER);
  const older = reviewOldLinks(keys, chain, at, isRelayed);
  rule(!newKeys.some((key) => keys.isUsed(key)), USED_KEY);
  if (newKeys.length > 0 && !isRelayed) {
    const ids = new Set(keys.all.filter((known) => known.chain === current.chain).map(({ key }) => key.id));
    rule(!newKeys.some(({ id }) => ids.has(id)), USED_ID);
    rule(chain.links[at].time >= current.since || current.hasLateLink || current.since > now + MAX_SKEW, BACKDATED);
  }
  return [...keys.keepCurrent(older), ...chain.records(at + 1)];
}

/**
 * reviewOldLinks compares the links before the current key with those recorded, and returns the records of any that are older still.
 * @param {Keys} keys
 * @param {Chain} chain
 * @param {number} at The position of the current key.
 * @param {boolean} isRelayed
 */
function reviewOldLinks(keys, chain, at, isRelayed) {
  for (let known = keys.current; at > 0; at--) {
    if (!known.link) return backfill(keys, chain, at, known);
    const isChanged = known.link !== chain.links[at - 1].digest;
    rule(!isChanged || isRelayed || known.hasLateLink || known.isBackfilled, CHANGED_LINK);
    const before = keys.byBytes.get(chain.keys[at - 1].hex);
    if (isChanged || chain.isRecovery(at - 1) || !before) return ancestors(keys, chain, at);
    known = before;
  }
  return [];
}

/**
 * backfill gives the oldest known key the link that led to it, and records the keys before.
 * @param {Keys} keys
 * @param {Chain} chain
 * @param {number} at
 * @param {KnownKey} oldest
 */
function backfill(keys, chain, at, oldest) {
  const link = chain.links[at - 1];
  const record = amended(oldest, { link: link.digest, since: link.time });
  if (!link.recoveryKey) return [...ancestors(keys, chain, at), record];
  return isSame(keys.recoveryKey, link.recoveryKey) ? [asRecovered(record, link, keys.recoveryKey)] : [];
}

/**
 * ancestors returns the unknown keys from which ordinary links lead to a position. They are never used to verify a signature.
 * @param {Keys} keys
 * @param {Chain} chain
 * @param {number} at
 */
export function ancestors(keys, chain, at) {
  const records = [];
  for (; at > 0 && !chain.isRecovery(at - 1); at--) {
    const key = chain.keys[at - 1];
    if (key.bytes ? keys.isUsed(key) : keys.withID(key.id)) break;
    const { isRevoked, revocation, cascade } = keys.idOnly.get(key.id) ?? newRecord(key);
    const record = { ...chain.record(at - 1), isRevoked, revocation, cascade, isBackfilled: true };
    records.push(chain.isRecovery(at - 2) ? asRecovered(record, chain.links[at - 2], keys.recoveryKey) : record);
  }
  return records.reverse();
}

/**
 * sharedAt returns the known key at a position of a chain.
 * @param {Keys} keys
 * @param {Chain} chain
 * @param {number} at
 */
export async function sharedAt(keys, chain, at) {
  const wanted = chain.keys[at];
  if (wanted.bytes && !chain.isRecovery(at)) return keys.find(wanted);
  // A recovery link signs only the id of the key that it starts from, not the key's bytes.
  const named = keys.withID(wanted.id);
  return named && (chain.isRecovery(at) || (await chain.startsFrom(named.key))) ? named : undefined;
}

/**
 * recover applies a chain whose last recovery link is new. It drops every key after the last one
 * that the chain shares with the history, or all of them if it shares none.
 * @param {Keys} keys
 * @param {Chain} chain
 * @param {Context} context
 */
async function recover(keys, chain, { now, issued }) {
  const { lastRecovery, links } = chain;
  const isInForce = (/** @type {Uint8Array | undefined} */ signer) => isSame(signer, keys.recoveryKey);
  let from = lastRecovery + 1;
  /** @type {KnownKey | undefined} */
  let shared;
  while (!shared && from > 0) shared = await sharedAt(keys, chain, --from);
  if (!shared) {
    rule(links.some((link) => isInForce(link.recoveryKey)), NOT_IN_FORCE);
    from = links.findIndex((link) => link.authority !== undefined && isInForce(link.recoveryKey));
    rule(from >= 0, "the recovery starts from an unknown key, and does not name the authority");
  }
  rule(chain.isAuthorized(from, isInForce), NOT_IN_FORCE);
  checkLatest(keys, chain, shared, now);
  if (!shared || (from < lastRecovery && shared !== keys.current)) {
    // An older link may be one that the current key descends from, and would hand the authority back to a former key.
    const firstIssued = keys.all.find((known) => known.issued !== NO_DATE)?.issued ?? issued;
    const linkDates = shared ? keys.all.map((known) => known.since).filter((date) => date !== NO_DATE) : [];
    const isAfterOldest = [firstIssued, ...linkDates].some((date) => links[lastRecovery].time > date);
    rule(isAfterOldest, "the recovery starts from an unknown key, and is older than this history");
  }
  const [first, ...rest] = chain.records(lastRecovery + 1);
  rule(![first, ...rest].some(({ key }) => keys.isUsed(key)), USED_KEY);
  const recovered = { ...first, isRecovered: true, recoveredBy: keys.recoveryKey };
  return [...drop(keys, chain.keys, shared), ...idsBefore(keys, chain), recovered, ...rest];
}

/**
 * checkLatest makes the later of two recoveries win, in whichever order they arrive. If both have
 * the same date, the winner is the one that builds on the other, or else the one with the greater key.
 * @param {Keys} keys
 * @param {Chain} chain
 * @param {KnownKey | undefined} shared
 * @param {bigint} now
 */
function checkLatest(keys, chain, shared, now) {
  const { time } = chain.links[chain.lastRecovery];
  const { hex } = chain.keys[chain.lastRecovery + 1];
  for (const other of keys.all.filter(({ isRecovered, since }) => isRecovered && since <= now + MAX_SKEW)) {
    const buildsOn = shared && shared.chain >= other.chain;
    rule(time >= other.since, OVERTAKEN);
    const losesTie = time === other.since && !buildsOn && hex < other.key.hex;
    rule(!losesTie, "a recovery of the same date, to a greater key, has been accepted already");
  }
}

/**
 * drop revokes the keys after shared that are not among those kept.
 * @param {Keys} keys
 * @param {ChainKey[]} kept
 * @param {KnownKey} [shared]
 */
function drop(keys, kept, shared) {
  const keptBytes = new Set(kept.map(({ hex }) => hex).filter(Boolean));
  const dropped = keys.all.filter((known) => !known.isRevoked && !keptBytes.has(known.key.hex) && (!shared || isLater(known, shared)));
  return dropped.map((known) => amended(known, { isRevoked: true }));
}
