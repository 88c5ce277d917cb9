// @ts-check
// An entity's history: what each logged event did, and what stands for the entity
// after it. keys.js and revokers.js check who signed for each event.

/** @import { Keys } from "./keys.js" */
/** @import { Role } from "./revokers.js" */
/** @import { Entry, Grant, Inclusion, Key, Manifest, Retirement, Revocation } from "./types.js" */

import { isFirstRules, PUBLISHED, readDocument, RESUMED, RETIRED, REVOKED, RIVAL, SUSPENDED } from "./entry.js";
import { grantOf } from "./grants.js";
import { followManifest, isSame, rule, startKeys } from "./keys.js";
import { checkAccepted, verifyManifest } from "./manifest.js";
import { Refusal } from "./report.js";
import { followRevocation, followRival } from "./revokers.js";

/**
 * @typedef {object} ManifestChange
 * @property {"first" | "claim" | "renewal" | "rotation" | "recovery" | "grant"} kind
 * @property {Manifest} manifest
 * @property {Key} oldKey The key of the manifest before, or its own if it starts a claim.
 * @property {Key[]} ancestors Keys that it adds before the oldest known one.
 * @property {string[]} granted The entities for which the same manifest is logged again.
 * @property {string[]} withheld
 * @property {boolean} isDropped Whether it no longer lists the entity.
 */
/** @typedef {{kind: "revocation", revocation: Revocation, role: Role, withSuccessors: boolean}} RevocationChange */
/** @typedef {{kind: "rival", rival: Manifest, oldKey: Key}} RivalChange */
/** @typedef {{kind: "retirement" | "suspension" | "resumption", retirement: Retirement}} StatusChange */
/** @typedef {ManifestChange | RevocationChange | RivalChange | StatusChange} Change */
/** @typedef {Inclusion & Change} Step */

/**
 * @typedef {object} Holder The authority that holds the entity.
 * @property {Keys} keys
 * @property {Uint8Array} hash The hash of its manifest.
 * @property {Grant} grant
 * @property {number} head The index of its manifest's latest entry, or of the revocation of that manifest's key.
 * @property {boolean} isSuspended
 */

/** @typedef {(authority: string, before: number) => Promise<History>} ReadPast */

const TYPES = [PUBLISHED, REVOKED, RETIRED, SUSPENDED, RESUMED, RIVAL];

export class History {
  #entity;
  #readPast;
  #next = 0; // the least index that may follow
  #isClaimed = false;
  /** @type {Uint8Array[]} */
  #signers = []; // the keys of the manifests that have had the entity as their own URI
  /** @type {Holder | undefined} */
  #holder;

  /**
   * The history of a listed entity starts when it is granted, so it may lack keys that a
   * later event depends on. readPast is then asked for the authority's own history.
   * @param {string} entity
   * @param {ReadPast} readPast
   */
  constructor(entity, readPast) {
    this.#entity = entity;
    this.#readPast = readPast;
  }

  /** head is the index of the event that stands for the entity after those so far, if one does. */
  get head() {
    return this.isSuspended ? undefined : this.#holder?.head;
  }

  get isSuspended() {
    return Boolean(this.#holder?.isSuspended);
  }

  /**
   * add takes the next event, whose inclusion has been verified.
   * @param {Inclusion} inclusion
   * @param {unknown} object The event's document.
   * @returns {Promise<Step>}
   */
  async add({ index, entry }, object) {
    rule(index >= this.#next, "the events are out of order");
    rule(TYPES.includes(entry.type), "the entry is of no type that this page knows in a history");
    const document = await readDocument(entry, object);
    const isByHolder = this.#holder ? this.#holder.keys.manifest.subject === entry.subject : entry.type === PUBLISHED;
    rule(isByHolder, "the event is that of an authority which did not hold the entity");

    const apply = () => this.#apply({ index, entry }, document);
    const change = await apply().catch(async (error) => {
      if (!(error instanceof Refusal && this.#holder?.keys.isPartial)) throw error;
      await this.#completeKeys(this.#holder, index);
      return apply();
    });
    this.#next = index + 1;
    return { index, entry, ...change };
  }

  /**
   * @param {Holder} holder
   * @param {number} index
   */
  async #completeKeys(holder, index) {
    const past = await this.#readPast(holder.keys.manifest.subject, index);
    const whole = past.#holder;
    const agrees = whole?.head === holder.head && past.#next === this.#next && !whole.keys.isPartial;
    rule(agrees, "the authority's own history does not lead to this event");
    holder.keys = whole.keys;
  }

  /**
   * @param {Inclusion} inclusion
   * @param {any} document What the parser for the entry's type has returned.
   * @returns {Promise<Change>}
   */
  async #apply({ index, entry }, document) {
    const holder = this.#holder;
    if (!holder || entry.type === PUBLISHED) return this.#publish(index, entry, document);
    if (entry.type === REVOKED) return revoke(holder, index, entry, document);
    if (entry.type === RIVAL) {
      await verifyManifest(document.manifest);
      return { kind: "rival", rival: document.manifest, oldKey: await followRival(holder.keys, document.manifest) };
    }
    rule(isSame(document.manifestHash, holder.hash), "the event is not about the authority's current manifest");
    if (entry.type !== RETIRED) return suspendOrResume(holder, entry, document);
    this.#holder = undefined;
    return { kind: "retirement", retirement: document };
  }

  /**
   * @param {number} index
   * @param {Entry} entry
   * @param {Manifest} manifest
   * @returns {Promise<ManifestChange>}
   */
  async #publish(index, entry, manifest) {
    await verifyManifest(manifest);
    checkAccepted(manifest, entry);
    const before = this.#holder;
    const grant = grantOf(manifest, entry);
    const isDropped = !manifest.entities.has(this.#entity);
    rule(before || !isDropped, "the manifest does not name the entity");
    rule(!grant.withheld.includes(this.#entity), "the entry withholds the entity from its manifest");
    rule(!before?.isSuspended, "the authority was suspended");

    const isPartial = manifest.subject !== this.#entity;
    const keys = before?.keys ?? startKeys(manifest, { isFirstRules: isFirstRules(entry), isPartial, retired: [...this.#signers] });
    /** @type {ManifestChange} */
    const change = {
      kind: this.#isClaimed ? "claim" : "first",
      manifest, oldKey: keys.manifest.key, ancestors: [], granted: [], withheld: grant.withheld, isDropped,
    };
    if (before && isSame(before.hash, entry.sha256)) Object.assign(change, { kind: "grant", granted: newlyGranted(before, grant) });
    else if (before) Object.assign(change, await followManifest(keys, manifest, isFirstRules(entry)));

    this.#holder = isDropped ? undefined : { keys, hash: entry.sha256, grant, head: index, isSuspended: false };
    this.#isClaimed = true;
    if (!isPartial && !isSame(this.#signers.at(-1), manifest.key.bytes)) this.#signers.push(manifest.key.bytes);
    return change;
  }
}

/**
 * newlyGranted checks the entry of a manifest that is current already.
 * @param {Holder} holder
 * @param {Grant} grant
 */
function newlyGranted({ keys, grant: old }, { granted, withheld }) {
  rule(!keys.revoked, "a revoked key signed");
  const wasWithheld = new Set(old.withheld);
  const added = granted.filter((entity) => wasWithheld.has(entity));
  rule(withheld.every((entity) => wasWithheld.has(entity)), "the entry withholds an entity that its manifest was granted before");
  rule(added.length > 0, "the manifest is logged again, and is granted nothing new");
  return added;
}

/**
 * @param {Holder} holder
 * @param {number} index
 * @param {Entry} entry
 * @param {Revocation} revocation
 * @returns {Promise<RevocationChange>}
 */
async function revoke(holder, index, entry, revocation) {
  const wasRevoked = holder.keys.revoked;
  const outcome = await followRevocation(holder.keys, revocation, entry);
  if (!wasRevoked && holder.keys.revoked) holder.head = index;
  return { kind: "revocation", revocation, ...outcome };
}

/**
 * @param {Holder} holder
 * @param {Entry} entry
 * @param {Retirement} retirement
 * @returns {StatusChange}
 */
function suspendOrResume(holder, entry, retirement) {
  const suspends = entry.type === SUSPENDED;
  rule(holder.isSuspended !== suspends, suspends ? "the authority was suspended already" : "the authority was not suspended");
  rule(Boolean(entry.via) === suspends, "only a peer's retirement suspends an authority, and only the node's operator resumes it");
  holder.isSuspended = suspends;
  return { kind: suspends ? "suspension" : "resumption", retirement };
}
