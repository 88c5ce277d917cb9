// @ts-check
// The types that modules share. Only the type checker reads this file. A time is
// a count of nanoseconds since 1970.

/**
 * @typedef {object} Key
 * @property {string} id A label that the key's owner chose. It proves nothing.
 * @property {Uint8Array} [bytes] Missing where a document names the key by id alone.
 */

/** @typedef {Key & {bytes: Uint8Array}} FullKey */

/** @typedef {{signed: Uint8Array, signature: Uint8Array}} Signed */

/**
 * @typedef {object} LinkMembers
 * @property {Key} from
 * @property {FullKey} to
 * @property {bigint} time
 * @property {Uint8Array} [recoveryKey] The signer of a recovery link.
 * @property {unknown} [authority] The entity_uri of a recovery link, as written.
 * @property {unknown} [nextRecoveryKey] The next_recovery_key of a recovery link, as written.
 * @typedef {LinkMembers & Signed} Link
 */

/**
 * @typedef {object} Manifest
 * @property {string} subject The authority's own URI.
 * @property {Set<string>} entities The subject, and then the other URIs that it lists.
 * @property {FullKey} key
 * @property {Uint8Array} [recoveryKey]
 * @property {Link[]} links
 * @property {bigint} issued
 * @property {bigint} expires
 * @property {string} canonical
 */

/**
 * @typedef {object} RevocationMembers
 * @property {string} subject
 * @property {Key} key
 * @property {unknown} successors The member as written. It is not validated here, because version 1 of the rules ignored it.
 * @property {bigint} time
 * @property {string} reason
 * @property {string} canonical
 * @typedef {RevocationMembers & Signed} Revocation
 */

/**
 * @typedef {object} Retirement The document of a retirement, a suspension or a resumption.
 * @property {string} subject
 * @property {Uint8Array} manifestHash
 * @property {string} reason
 */

/** @typedef {{count: number, mask?: Uint8Array}} Withheld */

/** @typedef {{granted: string[], withheld: string[]}} Grant */

/**
 * @typedef {object} Entry An entry that names a document.
 * @property {string} type
 * @property {bigint} time
 * @property {string} subject
 * @property {Uint8Array} sha256
 * @property {number} rules The version of the rules that judged it, or 0 if it does not say.
 * @property {Withheld} [withheld]
 * @property {string} [via] The peer that brought the document.
 * @property {string} [about] The subject of an entry of an unknown type, or "".
 * @property {bigint} [accepted] When the first node accepted it, according to that peer.
 */

/** @typedef {{index: number, entry: Entry}} Inclusion */

export {};
