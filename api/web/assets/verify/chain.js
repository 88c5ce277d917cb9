// @ts-check
// The keys and links of one verified manifest, in the form that the rules compare.

/** @import { Key, Link, Manifest } from "./types.js" */
/** @import { KeyRecord } from "./keys.js" */

import { toBase64URL, toHex } from "./bytes.js";
import { sha256 } from "./crypto.js";
import { isSame, newRecord } from "./keys.js";
import { isSignedBy } from "./rotation.js";

/**
 * @typedef {object} KeyNames Both are empty for a key that is known by id alone.
 * @property {string} hex The key's bytes.
 * @property {string} derivedID The id derived from the key's bytes. The key's owner may use another id.
 * @typedef {Key & KeyNames} ChainKey
 */

/** @typedef {Link & {digest: string}} ChainLink */

/** @type {(id: string) => ChainKey} */
export const idOnly = (id) => ({ id, hex: "", derivedID: "" });

/** @type {(key: Key) => Promise<ChainKey>} */
const withNames = async ({ id, bytes }) =>
  bytes ? { id, bytes, hex: toHex(bytes), derivedID: toHex((await sha256(bytes)).slice(0, 8)) } : idOnly(id);

/**
 * allows reports false for a recovery link that names another key as the next recovery key.
 * @type {(link: Link, next?: Uint8Array) => boolean}
 */
export const allows = ({ nextRecoveryKey }, next) => nextRecoveryKey === undefined || nextRecoveryKey === toBase64URL(next ?? []);

export class Chain {
  /** @param {Manifest} manifest */
  static async of(manifest) {
    const { key, links } = manifest;
    const keys = links.length > 0 ? [links[0].from, ...links.map((link) => link.to)] : [key];
    const withDigest = async (/** @type {Link} */ link) => ({ ...link, digest: toHex(await sha256(link.signature, link.signed)) });
    return new Chain(manifest, await Promise.all(keys.map(withNames)), await Promise.all(links.map(withDigest)));
  }

  /**
   * @param {Manifest} manifest
   * @param {ChainKey[]} keys The bytes of the first may be unknown.
   * @param {ChainLink[]} links Link i leads from key i to key i + 1.
   */
  constructor(manifest, keys, links) {
    this.manifest = manifest;
    this.keys = keys;
    this.links = links;
    this.end = keys[links.length];
    /** The position of the last recovery link, or -1. */
    this.lastRecovery = links.findLastIndex((link) => link.recoveryKey);
  }

  /** @param {number} at */
  isRecovery(at) {
    return Boolean(this.links[at]?.recoveryKey);
  }

  /**
   * startsFrom reports whether a key signed a first link that names its signer by id alone.
   * @param {Key} signer
   * @returns {Promise<boolean>}
   */
  async startsFrom({ bytes }) {
    return Boolean(bytes && !this.keys[0].bytes && !this.isRecovery(0)) && isSignedBy(this.links[0], bytes);
  }

  /**
   * position returns the index of a key in the chain, or -1.
   * @param {Key} key
   */
  async position(key) {
    const at = this.keys.findIndex(({ bytes }) => isSame(bytes, key.bytes));
    return at < 0 && (await this.startsFrom(key)) ? 0 : at;
  }

  /**
   * isAuthorized reports whether each recovery link from a position on is signed by an authorized recovery key.
   * @param {number} from
   * @param {(signer?: Uint8Array) => boolean} isInForce Checks the signer of the first such link. Each link names the next signer.
   */
  isAuthorized(from, isInForce) {
    /** @type {(link: Link, next?: Uint8Array) => boolean} */
    const handsOn = (link, next) => (link.nextRecoveryKey === undefined ? isSame(link.recoveryKey, next) : allows(link, next));
    const recoveries = this.links.slice(from).filter((link) => link.recoveryKey);
    return recoveries.every(({ recoveryKey }, i) => (i === 0 ? isInForce(recoveryKey) : handsOn(recoveries[i - 1], recoveryKey)));
  }

  /**
   * record describes the key at a position.
   * @param {number} at
   * @returns {KeyRecord}
   */
  record(at) {
    const record = newRecord(this.keys[at]);
    if (at > 0) Object.assign(record, { link: this.links[at - 1].digest, since: this.links[at - 1].time });
    if (at === this.links.length) Object.assign(record, { isSigner: true, issued: this.manifest.issued });
    return record;
  }

  /**
   * records describes the keys from a position on.
   * @param {number} from
   */
  records(from) {
    return this.keys.slice(from).map((_, i) => this.record(from + i));
  }
}
