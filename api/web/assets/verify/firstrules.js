// @ts-check
// Version 1 of the rules, which applies to entries that have no version number. It identifies
// keys by id. Later events depend on the key records that these rules produce, so the records
// must exactly match those from registry/rules/v1.go and package rotation, which never change.

/** @import { Chain, ChainKey } from "./chain.js" */
/** @import { KeyRecord, Keys } from "./keys.js" */
/** @import { Revoked } from "./revokers.js" */
/** @import { Succession } from "./succession.js" */
/** @import { Revocation } from "./types.js" */

import { amended, isSame, isSameKey, latestByID, newRecord, rule } from "./keys.js";
import { findSigner, IN_FORCE, NO_SUCH_KEY, revokersOf } from "./revokers.js";
import {
  BACKDATED, BANNED_KEY, CHANGED_LINK, NOT_IN_FORCE, NOT_SIGNED_OVER, OVERTAKEN, REVOKED_SIGNER, USED_ID, USED_KEY,
} from "./succession.js";

/**
 * @typedef {object} Index
 * @property {KeyRecord[]} records
 * @property {Map<string, KeyRecord>} byID The last record of each id.
 * @property {Set<string>} used The bytes of every key, in hex.
 * @property {Set<string>} revoked The bytes of the revoked keys, in hex.
 */

/**
 * @param {KeyRecord[]} records
 * @returns {Index}
 */
function indexOf(records) {
  const bytesOf = (/** @type {KeyRecord[]} */ some) => new Set(some.map(({ key }) => key.hex).filter(Boolean));
  const byID = new Map(records.map((record) => [record.key.id, record]));
  return { records, byID, used: bytesOf(records), revoked: bytesOf(records.filter((record) => record.isRevoked)) };
}

/** @type {(records: KeyRecord[], isManifest: boolean) => KeyRecord[]} */
const marked = (records, isManifest) =>
  records.map((record, i) => ({ ...record, isSigner: isManifest && i === records.length - 1, isEnded: false }));

/** @type {(chain: Chain, recoveryKey?: Uint8Array) => KeyRecord[]} */
const recordsOf = ({ keys, links }, recoveryKey) => [
  newRecord(keys[0]),
  ...links.map((link, i) =>
    ({ ...newRecord(keys[i + 1]), link: link.digest, since: link.time, isRecovered: isSame(recoveryKey, link.recoveryKey) })),
];

/** @type {(known: Index, chain: Chain, at: number) => boolean} */
const isNewRecovery = ({ byID }, chain, at) => chain.isRecovery(at) && byID.get(chain.keys[at + 1].id)?.link !== chain.links[at].digest;

/**
 * acceptOldManifest checks that a manifest's keys follow from those known.
 * @param {Keys} keys
 * @param {Chain} chain
 * @returns {Promise<Succession>}
 */
export async function acceptOldManifest(keys, chain) {
  const known = indexOf(keys.records);
  if (keys.all.length === 0) {
    rule(!chain.keys.some(({ id, hex }) => known.used.has(hex) || known.byID.has(id)), BANNED_KEY);
    return { records: marked(recordsOf(chain, chain.manifest.recoveryKey), true), isRecovery: false };
  }
  rule(!known.revoked.has(chain.end.hex), REVOKED_SIGNER);
  const current = known.records[known.records.length - 1];
  const firstNew = chain.keys.findIndex((key) => isSameKey(key, current.key));
  const link = chain.links.findLastIndex((_, at) => at >= firstNew && isNewRecovery(known, chain, at));
  const records = link >= 0 ? await recover(known, chain, link, keys.recoveryKey) : await extend(known, chain, current);
  return { records: marked(records, true), isRecovery: link >= 0 };
}

/**
 * @param {Index} known
 * @param {Chain} chain
 * @param {KeyRecord} current
 */
async function extend(known, chain, current) {
  const at = chain.keys.findIndex(({ id }) => id === current.key.id);
  rule(at >= 0 && (isSameKey(chain.keys[at], current.key) || (at === 0 && (await chain.startsFrom(current.key)))), NOT_SIGNED_OVER);
  rule(!current.isRevoked, REVOKED_SIGNER);
  const records = recordsOf(chain);
  records[at].key = current.key;
  // A recovery link that was never accepted proves nothing about the keys before it.
  const vouched = 1 + chain.links.findLastIndex((_, i) => i < at && isNewRecovery(known, chain, i));

  const added = [];
  for (let i = 0; i <= at; i++) {
    const { merged, isNews } = merge(known, records[i]);
    const isVouchedFor = vouched === 0 || i > vouched;
    records[i] = isVouchedFor ? merged : (known.byID.get(merged.key.id) ?? newRecord(merged.key));
    if (isVouchedFor && (isNews || (i === at && added.length > 0))) added.push(merged);
  }
  for (let i = at + 1; i < records.length; i++) {
    rule(!known.byID.has(records[i].key.id), USED_ID);
    rule(!known.used.has(records[i].key.hex), USED_KEY);
    rule(records[i].since >= records[i - 1].since, BACKDATED);
  }
  return [...added, ...records.slice(at + 1)];
}

/**
 * merge compares a chain's record of the current key, or of an earlier key, with the known record.
 * The chain may omit or add details, but must not contradict what is known.
 * @param {Index} known
 * @param {KeyRecord} record
 */
function merge({ byID, used }, { key, link, since }) {
  const old = byID.get(key.id);
  const addsBytes = Boolean(key.hex) && key.hex !== old?.key.hex;
  const addsLink = Boolean(link) && link !== old?.link;
  rule(!addsBytes || (!old?.key.hex && !used.has(key.hex)), CHANGED_LINK);
  rule(!addsLink || !old?.link, CHANGED_LINK);
  const merged = { ...(old ?? newRecord(key)), ...(addsBytes && { key }), ...(addsLink && { link, since }) };
  return { merged, isNews: !old || addsBytes || addsLink };
}

/**
 * lastKnown returns the position of the last key of a chain, up to a limit, that is in the history, or -1.
 * @param {Index} known
 * @param {Chain} chain
 * @param {number} limit
 */
async function lastKnown({ byID }, chain, limit) {
  for (let at = limit; at >= 0; at--) {
    const key = chain.keys[at];
    const old = byID.get(key.id)?.key;
    if (old && (key.bytes ? isSameKey(key, old) : chain.isRecovery(0) || (await chain.startsFrom(old)))) return at;
  }
  return -1;
}

/**
 * recover applies a recovery. The chain replaces everything after the last key that it shares with the history.
 * @param {Index} known
 * @param {Chain} chain
 * @param {number} link The position of its last new recovery link.
 * @param {Uint8Array} [recoveryKey]
 */
async function recover(known, chain, link, recoveryKey) {
  const { records, byID, used, revoked } = known;
  const at = await lastKnown(known, chain, link);
  rule(at >= 0, "the recovery starts from an unknown key");
  rule(chain.links.slice(at).every((each) => !each.recoveryKey || isSame(each.recoveryKey, recoveryKey)), NOT_IN_FORCE);
  rule(![...byID.values()].some(({ isRecovered, since }) => isRecovered && since > chain.links[link].time), OVERTAKEN);
  rule(!chain.keys.slice(link + 1).some(({ hex }) => used.has(hex)), USED_KEY);

  const start = /** @type {KeyRecord} */ (byID.get(chain.keys[at].id));
  const first = records.findIndex(({ key }) => isSameKey(key, start.key));
  const dropped = new Map(records.map((r, i) => [r.key.id, i > first || (Boolean(r.link) && r.since > start.since)]));
  // A key of the chain keeps its place, and takes its id from any other that has it.
  const takesID = (/** @type {ChainKey} */ key) => Boolean(key.bytes) && !isSameKey(key, byID.get(key.id)?.key);
  for (const key of chain.keys) dropped.set(key.id, takesID(key));
  const added = latestByID(records).filter((r) => dropped.get(r.key.id) && !r.isRevoked).map((r) => ({ ...r, isRevoked: true }));
  for (const [i, record] of recordsOf(chain, recoveryKey).entries()) {
    const old = takesID(record.key) ? undefined : byID.get(record.key.id);
    if (old && (i === 0 || record.link === old.link)) continue;
    added.push({ ...record, isRevoked: revoked.has(record.key.hex), revocation: old?.revocation ?? "" });
  }
  return added;
}

/**
 * acceptOldRevocation returns the records that a revocation adds, or refuses it.
 * @param {Keys} keys
 * @param {Revocation} revocation
 * @param {string} hash
 * @returns {Promise<Revoked>}
 */
export async function acceptOldRevocation(keys, revocation, hash) {
  const { records } = keys;
  const { id, bytes } = revocation.key;
  rule(!records.some((record) => record.revocation === hash), IN_FORCE);
  const target = records.findLast(({ key }) => key.id === id);
  rule(target && (!bytes || !target.key.bytes || isSame(bytes, target.key.bytes)), NO_SUCH_KEY);
  const signer = await findSigner(revokersOf(keys), revocation);
  rule(signer, "the revocation is signed neither by the current key nor by the recovery key");
  rule(!target.revocation, IN_FORCE);
  const current = records[records.length - 1];
  rule(!current.isRevoked || isSame(signer.bytes, keys.recoveryKey), REVOKED_SIGNER);
  const revoked = amended(target, { isRevoked: true, revocation: hash });
  return { records: marked(target === current ? [revoked] : [revoked, current], false), role: signer.role, withSuccessors: false };
}
