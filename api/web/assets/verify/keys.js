// @ts-check
// The keys of one authority, as recorded by its events. Ordinary rotations extend the
// last chain of keys, and each recovery starts a new one:
//
//   chain 0:  k0 → k1 → thief
//   chain 1:  f0 → f1            f1 is the current key
//
// A key is identified by its bytes. Its id matters only where the bytes are unknown.
//
// Each accepted event appends records, and the last record is always the current key's.
// This file, chain.js, succession.js and revokers.js follow the Go package
// registry/rules/internal/keyhistory function by function. Change them together.

/** @import { ChainKey } from "./chain.js" */

import { equal } from "./bytes.js";
import { demand } from "./report.js";

/**
 * @typedef {object} KeyRecord What one event says of one key. A hash that is missing is "".
 * @property {ChainKey} key
 * @property {string} link The digest of the link that led to it.
 * @property {bigint} since The date of that link.
 * @property {boolean} isRecovered Whether that is a recovery link.
 * @property {Uint8Array | undefined} recoveredBy The recovery key that signed it, if that was in force.
 * @property {boolean} isSigner Whether the key has signed an accepted manifest.
 * @property {bigint} issued The date of the first such manifest.
 * @property {boolean} isBackfilled Whether it was added as the ancestor of a known key.
 * @property {boolean} isEnded Whether a retirement added the record.
 * @property {boolean} isRevoked A key that a recovery dropped is revoked with no revocation.
 * @property {string} revocation The hash of the revocation that named it.
 * @property {string} cascade The hash of the revocation that revoked it, or an earlier key, together with its successors.
 * @property {Uint8Array | undefined} revokedBy Set if the only signer to have revoked it is one of its rivals.
 * @property {boolean} isRevokedByLabel Whether it has been revoked only by an id that is not derived from its bytes.
 * @property {ChainKey[]} rivals Its successors in refused manifests, and those manifests' recovery keys, which have no id.
 */

/**
 * @typedef {object} Place
 * @property {number} chain The number of recoveries before the key.
 * @property {number} order The number of keys recorded before it.
 * @property {boolean} hasLateLink Whether its link was shown only after the key was known.
 * @typedef {KeyRecord & Place} KnownKey All that the records say of one key.
 */

/** NO_DATE is Go's zero time, which stands for a date that is not known. */
export const NO_DATE = -62_135_596_800_000_000_000n;

/** @type {(condition: unknown, problem: string) => asserts condition} */
export const rule = (condition, problem) => demand(condition, "bad_reply", problem);

/** @type {(a?: Uint8Array, b?: Uint8Array) => boolean} */
export const isSame = (a, b) => a !== undefined && b !== undefined && equal(a, b);

/** @type {(a: ChainKey, b?: ChainKey) => boolean} */
export const isSameKey = (a, b) => a.id === b?.id && a.hex === b.hex;

/** @type {(key: ChainKey) => KeyRecord} */
export const newRecord = (key) => ({
  key, link: "", since: NO_DATE, isRecovered: false, recoveredBy: undefined,
  isSigner: false, issued: NO_DATE, isBackfilled: false, isEnded: false,
  isRevoked: false, revocation: "", cascade: "", revokedBy: undefined, isRevokedByLabel: false, rivals: [],
});

/**
 * amended returns a new record of a known key. Rivals accumulate across records, so the new record does not repeat them.
 * @type {(known: KeyRecord, changes?: Partial<KeyRecord>) => KeyRecord}
 */
export const amended = (known, changes) => ({ ...known, rivals: [], ...changes });

/**
 * latestByID returns the last record of each id, in order.
 * @param {KeyRecord[]} records
 */
export function latestByID(records) {
  const last = new Map(records.map((record, i) => [record.key.id, i]));
  return records.filter((record, i) => last.get(record.key.id) === i);
}

/**
 * isLater reports whether a key succeeds another, by rotations or by a recovery.
 * @param {KnownKey} key
 * @param {KnownKey} other
 */
export function isLater(key, other) {
  if (key.chain !== other.chain) return key.chain > other.chain;
  if (key.isBackfilled && other.isBackfilled) return key.since > other.since;
  if (key.isBackfilled || other.isBackfilled) return other.isBackfilled;
  return key.order > other.order;
}

/** @type {(record: KeyRecord) => boolean} */
const endsGroup = ({ isSigner, isEnded }) => isSigner || isEnded;

export class Keys {
  /** @type {KeyRecord[]} */
  records = [];
  /** @type {KnownKey[]} The keys since the last retirement. */
  all = [];
  /** @type {Map<string, KnownKey>} */
  byBytes = new Map();
  /** @type {Map<string, KnownKey>} The keys that are known by id alone. */
  idOnly = new Map();
  /** @type {Map<string, ChainKey>} The keys that had signed a manifest when the authority was retired. */
  banned = new Map();
  /** @type {Set<string>} The hashes of all revocations, also from before a retirement. */
  revocations = new Set();
  /** @type {Set<string>} The hashes of the revocations since the last retirement that revoked a key whose bytes are known. */
  hitWholeKey = new Set();
  /** @type {Uint8Array | undefined} The recovery key of the current manifest. */
  recoveryKey;

  /** current is the key of the current manifest. There is none while all is empty. */
  get current() {
    return /** @type {KnownKey} */ (this.find(this.records[this.records.length - 1].key));
  }

  /**
   * append adds the records of an accepted event.
   * @param {KeyRecord[]} added
   */
  append(added) {
    // Under version 1 of the rules, a revocation's records are grouped with the next manifest's, so the state is rebuilt from the start.
    const last = this.records.at(-1);
    const unread = last && !endsGroup(last) ? [...this.records, ...added] : added;
    if (unread !== added) Object.assign(this, new Keys(), { recoveryKey: this.recoveryKey });
    let start = 0;
    for (const [i, record] of unread.entries()) {
      this.records.push(record);
      if (!endsGroup(record) && i < unread.length - 1) continue;
      this.#addGroup(unread.slice(start, i + 1));
      start = i + 1;
    }
  }

  /** retire ends every key. */
  retire() {
    const ended = { isRevoked: true, isRecovered: false, isSigner: false, isEnded: true };
    this.append(latestByID(this.records).map((record) => amended(record, ended)));
    this.recoveryKey = undefined;
  }

  /** @param {KeyRecord[]} records The records of one manifest, and of any revocations before it. */
  #addGroup(records) {
    // Records from version 1 of the rules do not mark backfilled keys. A key is backfilled if it is new and comes before a known key.
    const lastKnown = records.findLastIndex((record) => this.find(record.key) && !record.isEnded);
    for (const [i, record] of records.entries()) {
      this.revocations.add(record.revocation).add(record.cascade);
      if (record.isEnded) {
        this.#end();
        continue;
      }
      if (record.key.bytes && record.revocation) this.hitWholeKey.add(record.revocation);
      const found = this.find(record.key);
      const isBackfilled = record.isBackfilled || (!found && i < lastKnown);
      const known = found ?? this.#insert(record, isBackfilled);
      Object.assign(known, record, {
        chain: known.chain,
        order: known.order,
        hasLateLink: known.hasLateLink || record.link !== known.link,
        isSigner: known.isSigner || record.isSigner,
        isBackfilled: known.isBackfilled || isBackfilled,
        isRevoked: known.isRevoked || record.isRevoked,
        rivals: [...known.rivals, ...record.rivals],
      });
    }
  }

  /**
   * @param {KeyRecord} record
   * @param {boolean} isBackfilled
   */
  #insert({ key, link, isRecovered }, isBackfilled) {
    const lastChain = this.all.at(-1)?.chain ?? 0;
    let added = this.idOnly.get(key.id);
    if (isBackfilled && added?.chain === lastChain) {
      this.idOnly.delete(key.id); // its bytes are now known
    } else {
      const chain = lastChain + Number(isRecovered && !isBackfilled);
      added = { ...newRecord(key), link, chain, order: this.all.length, hasLateLink: false };
      this.all.push(added);
    }
    if (key.bytes) this.byBytes.set(key.hex, added);
    else this.idOnly.set(key.id, added);
    return added;
  }

  #end() {
    for (const { key, isSigner } of this.all) {
      if (isSigner) this.banned.set(key.hex, key);
    }
    this.all = [];
    for (const index of [this.byBytes, this.idOnly, this.hitWholeKey]) index.clear();
  }

  /** @param {ChainKey} key */
  find({ id, hex }) {
    return hex ? this.byBytes.get(hex) : this.idOnly.get(id);
  }

  /**
   * withID returns the latest key that has this id.
   * @param {string} id
   */
  withID(id) {
    /** @type {KnownKey | undefined} */
    let found;
    for (const known of this.all) {
      if (known.key.id === id && (!found || isLater(known, found))) found = known;
    }
    return found;
  }

  /**
   * isUsed reports whether the authority has had this key before, and so may not use it as a new key.
   * @param {ChainKey} key
   */
  isUsed({ hex }) {
    return this.byBytes.has(hex) || this.banned.has(hex);
  }

  /**
   * keepCurrent returns records with the current key's record last, adding that record if needed. An empty list stays empty.
   * @param {KeyRecord[]} records
   */
  keepCurrent(records) {
    const last = records.at(-1);
    return !last || last.key.hex === this.current.key.hex ? records : [...records, amended(this.current)];
  }
}
