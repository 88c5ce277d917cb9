// @ts-check
// One authority's keys, and the manifests that may change them. Ordinary rotations
// extend the last chain of keys, and each recovery starts a new one:
//
//   chain 0:  k0 → k1 → thief
//   chain 1:  f0 → f1            f1 is the current key
//
// A key is identified by its bytes. Its id matters only where the bytes are unknown.
// This checks who signed for each change. It leaves out the node's rules on ids and
// on most dates, which fednode history replays.

/** @import { Key, Link, Manifest } from "./types.js" */

import { equal, toBase64URL } from "./bytes.js";
import { demand } from "./report.js";
import { isSignedBy } from "./rotation.js";

/**
 * @typedef {object} KeyFacts
 * @property {number} chain
 * @property {Uint8Array} [link] The signature of the link that led to it, if one has been shown.
 * @property {Uint8Array} [recoveredBy] The recovery key that signed that link, if it was in force.
 * @property {Key[]} rivals The keys that succeed it in refused manifests.
 * @property {Uint8Array[]} rivalRecoveryKeys The recovery keys that only those manifests name.
 * @typedef {Key & KeyFacts} KnownKey
 */

/**
 * @typedef {object} Keys
 * @property {KnownKey[]} all Each key comes before those that succeed it. The last is the current key.
 * @property {Manifest} manifest The current manifest.
 * @property {bigint} oldest The earliest date in any of the manifests.
 * @property {{byRival?: Uint8Array}} [revoked] Set while the current key is revoked. byRival is the signer, if only a rival has signed.
 * @property {Uint8Array[]} retired The keys that signed its manifests before a retirement. They cannot come back as ancestors.
 * @property {boolean} isPartial Whether the authority may have had earlier events than those that were read.
 */

/** @type {(holds: unknown, problem: string) => asserts holds} */
export const rule = (holds, problem) => demand(holds, "bad_reply", problem);

/** @type {(a?: Uint8Array, b?: Uint8Array) => boolean} */
export const isSame = (a, b) => a !== undefined && b !== undefined && equal(a, b);

/** @type {(keys: Keys) => KnownKey} */
export const currentKey = ({ all }) => all[all.length - 1];

/** @type {(keys: Keys, bytes?: Uint8Array) => KnownKey | undefined} */
export const findKey = ({ all }, bytes) => all.find((known) => isSame(known.bytes, bytes));

/**
 * keysOf returns a manifest's keys, of which link i leads from key i to key i + 1.
 * @type {(manifest: Manifest) => Key[]}
 */
export const keysOf = ({ key, links }) => (links.length > 0 ? [links[0].from, ...links.map((link) => link.to)] : [key]);

/**
 * startsFrom reports whether a key signed a first link that names its signer by id alone.
 * @type {(manifest: Manifest, bytes?: Uint8Array) => Promise<boolean>}
 */
export const startsFrom = async ({ links: [first] }, bytes) =>
  Boolean(first && bytes && !first.from.bytes && !first.recoveryKey) && isSignedBy(first, bytes);

/** @type {(manifest: Manifest) => number} */
const lastRecovery = ({ links }) => links.findLastIndex((link) => link.recoveryKey);

/** @type {(keys: Keys, key: Key) => boolean} */
const isKnown = (keys, { id, bytes }) => (bytes ? Boolean(findKey(keys, bytes)) : keys.all.some((known) => known.id === id));

/** @type {(key: Key, chain: number, link?: Link) => KnownKey} */
const record = (key, chain, link) => ({ ...key, chain, link: link?.signature, rivals: [], rivalRecoveryKeys: [] });

/** @type {(manifest: Manifest, oldest: bigint) => bigint} */
const earliest = ({ issued, links }, oldest) => [issued, ...links.map((link) => link.time)].reduce((a, b) => (a < b ? a : b), oldest);

/**
 * startKeys takes an authority's first manifest, or its first since a retirement.
 * @param {Manifest} manifest
 * @param {{isFirstRules: boolean, isPartial: boolean, retired: Uint8Array[]}} context
 * @returns {Keys}
 */
export function startKeys(manifest, { isFirstRules, isPartial, retired }) {
  /** @type {Keys} */
  const keys = { all: [], manifest, oldest: earliest(manifest, manifest.issued), retired, isPartial };
  addChain(keys, manifest, isFirstRules);
  return keys;
}

/**
 * addChain adds the keys of a first manifest, or of one with a new recovery link.
 * @param {Keys} keys
 * @param {Manifest} manifest
 * @param {boolean} isFirstRules
 */
function addChain(keys, manifest, isFirstRules) {
  const recovery = lastRecovery(manifest);
  let chain = keys.all.at(-1)?.chain ?? 0;
  for (const [at, listed] of keysOf(manifest).entries()) {
    // No signature ties the keys before a recovery link to it, so only the first rules recorded their bytes.
    const key = at > recovery || isFirstRules ? listed : { id: listed.id };
    if (at <= recovery && isKnown(keys, key)) continue;
    const link = at > 0 ? manifest.links[at - 1] : undefined;
    const recoveredBy = isSame(link?.recoveryKey, keys.manifest.recoveryKey) ? link?.recoveryKey : undefined;
    if (isFirstRules ? recoveredBy : link && at === recovery + 1) chain++;
    keys.all.push({ ...record(key, chain, link), recoveredBy });
  }
}

/**
 * followManifest takes the next verified manifest, or refuses it. The ancestors are
 * keys that it newly shows before the oldest known one. They verify no signature.
 * @param {Keys} keys
 * @param {Manifest} next
 * @param {boolean} isFirstRules
 * @returns {Promise<{kind: "renewal" | "rotation" | "recovery", ancestors: Key[]}>}
 */
export async function followManifest(keys, next, isFirstRules) {
  const current = keys.manifest.key.bytes;
  let at = keysOf(next).findIndex((key) => isSame(key.bytes, current));
  if (at < 0 && (await startsFrom(next, current))) at = 0;

  const isOrdinary = at > lastRecovery(next);
  const ancestors = isOrdinary ? rotate(keys, next, at, isFirstRules) : [];
  if (!isOrdinary) await recover(keys, next, isFirstRules);
  Object.assign(keys, { manifest: next, oldest: earliest(next, keys.oldest), revoked: undefined });
  if (!isOrdinary) return { kind: "recovery", ancestors };
  return { kind: at === next.links.length ? "renewal" : "rotation", ancestors };
}

/**
 * rotate takes a manifest that has the current key at a position, and only ordinary links after it.
 * @param {Keys} keys
 * @param {Manifest} next
 * @param {number} at
 * @param {boolean} isFirstRules
 */
function rotate(keys, next, at, isFirstRules) {
  const { manifest: last, revoked } = keys;
  const links = next.links.slice(at);
  // A key that its own successor revoked had been replaced by then, whichever the node saw first.
  rule(!revoked || links.some((link) => isSame(link.to.bytes, revoked.byRival)), "a revoked key signed");
  rule(!last.recoveryKey || isSame(last.recoveryKey, next.recoveryKey), "the recovery key changed without a recovery");
  rule(links.length > 0 || next.key.id === last.key.id, "the key's id changed without a rotation");
  rule(!links.some((link) => isKnown(keys, link.to)), "the new key has been used before");

  const ancestors = addAncestors(keys, next, at, isFirstRules);
  const { chain } = currentKey(keys);
  keys.all.push(...links.map((link) => record(link.to, chain, link)));
  return ancestors;
}

/**
 * addAncestors follows known links back from the current key, and adds the unknown keys before them.
 * @param {Keys} keys
 * @param {Manifest} next
 * @param {number} at The position of the current key.
 * @param {boolean} isFirstRules Those rules also followed a known recovery link.
 */
function addAncestors(keys, next, at, isFirstRules) {
  const listed = keysOf(next);
  const isFollowed = (/** @type {Link} */ { recoveryKey, to, signature }) =>
    !recoveryKey || (isFirstRules && isSame(findKey(keys, to.bytes)?.link, signature));
  const canGoBack = () => at > 0 && isFollowed(next.links[at - 1]);
  const isNew = (/** @type {Key} */ key) => !isKnown(keys, key) && !keys.retired.some((bytes) => isSame(bytes, key.bytes));
  for (let known = currentKey(keys); canGoBack(); at--) {
    const { signature } = next.links[at - 1];
    if (!isSame((known.link ??= signature), signature)) return [];
    const before = findKey(keys, listed[at - 1].bytes);
    if (!before) break;
    known = before;
  }
  /** @type {KnownKey[]} */
  const ancestors = [];
  for (; canGoBack() && isNew(listed[at - 1]); at--) {
    ancestors.unshift(record(listed[at - 1], keys.all[0].chain, next.links[at - 2]));
  }
  rule(ancestors.length === 0 || !keys.isPartial, "the manifest has keys that this history does not show");
  const isReplaced = (/** @type {Key} */ known) => !known.bytes && ancestors.some(({ id }) => id === known.id);
  keys.all = [...ancestors, ...keys.all.filter((known) => !isReplaced(known))];
  return ancestors;
}

/**
 * recover takes a manifest to which only a new recovery link can lead.
 * @param {Keys} keys
 * @param {Manifest} next
 * @param {boolean} isFirstRules
 */
async function recover(keys, next, isFirstRules) {
  const at = lastRecovery(next);
  // A recovery link is public, so only one to a key not seen before counts.
  rule(at >= 0 && !isKnown(keys, next.links[at].to), "the key changed, and the key before did not sign over to it");
  rule(!keys.isPartial, "the recovery link may be one from before this history");
  rule(!next.links.slice(at).some((link) => isKnown(keys, link.to)), "the new key has been used before");

  const recoveries = next.links.filter((link) => link.recoveryKey);
  const isInForce = (/** @type {Link} */ link) => isSame(link.recoveryKey, keys.manifest.recoveryKey);
  const from = recoveries.findLastIndex(isInForce);
  const isHandedOn = recoveries.every((link, i) => i <= from || (i > 0 && handsOn(recoveries[i - 1], link.recoveryKey)));
  rule(from >= 0 && isHandedOn, "the recovery is not by the key that the authority had named");
  const last = next.links[at];
  rule(last.nextRecoveryKey === undefined || names(last, next.recoveryKey), "the recovery link names another next recovery key");

  if (!(await sharesKey(keys, next, at))) {
    const namesAuthority = recoveries.some((link) => isInForce(link) && link.authority !== undefined);
    rule(namesAuthority, "the recovery starts from an unknown key, and does not name the authority");
    // An older link may be one that the current key descends from, and would hand the authority back to a former key.
    rule(last.time > keys.oldest, "the recovery starts from an unknown key, and is older than this history");
  }
  addChain(keys, next, isFirstRules);
  const recovered = /** @type {KnownKey} */ (findKey(keys, last.to.bytes));
  recovered.recoveredBy = keys.manifest.recoveryKey;
}

/** @type {(link: Link, next?: Uint8Array) => boolean} */
const names = (link, next) => link.nextRecoveryKey === toBase64URL(next ?? []);

/**
 * handsOn reports whether next may sign the recovery link that follows this one.
 * @type {(link: Link, next?: Uint8Array) => boolean}
 */
const handsOn = (link, next) => (link.nextRecoveryKey === undefined ? isSame(link.recoveryKey, next) : names(link, next));

/**
 * sharesKey reports whether a manifest has a known key, up to a position.
 * @param {Keys} keys
 * @param {Manifest} next
 * @param {number} limit
 */
async function sharesKey(keys, next, limit) {
  const listed = keysOf(next).slice(0, limit + 1);
  // The id is all that a recovery link signs of the key that it starts from.
  if (listed.some(({ id, bytes }, at) => (next.links[at].recoveryKey ? isKnown(keys, { id }) : findKey(keys, bytes)))) return true;
  return startsFrom(next, keys.all.findLast((known) => known.id === listed[0].id)?.bytes);
}
