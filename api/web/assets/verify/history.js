// @ts-check
// An entity's history: what each logged event did, and what stands for the entity
// after it. authority.js judges each event by the rules of its entry.

/** @import { Publication, RevocationChange, RivalChange, StatusChange } from "./authority.js" */
/** @import { Inclusion, Manifest } from "./types.js" */

import { Authority } from "./authority.js";
import { Chain } from "./chain.js";
import { isKnownType, PUBLISHED, readDocument, RESUMED, RETIRED, REVOKED, RIVAL, SUSPENDED } from "./entry.js";
import { grantOf } from "./grants.js";
import { isSame, rule } from "./keys.js";
import { checkAccepted, verifyManifest } from "./manifest.js";
import { Refusal } from "./report.js";
import { NOT_SIGNED_OVER } from "./succession.js";

/**
 * @typedef {object} Listing
 * @property {"first" | "claim" | Publication["kind"]} kind
 * @property {Manifest} manifest
 * @property {string[]} withheld
 * @property {boolean} isDropped Whether it no longer lists the entity.
 * @typedef {Listing & Omit<Publication, "kind">} ManifestChange
 */
/** @typedef {ManifestChange | RevocationChange | RivalChange | StatusChange} Change */
/** @typedef {Inclusion & Change} Step */

/**
 * A ReadPast returns an authority's own history before an entry, or nothing if that history lacks the entry.
 * @typedef {(authority: string, before: number) => Promise<History | undefined>} ReadPast
 */

const TYPES = [PUBLISHED, REVOKED, RETIRED, SUSPENDED, RESUMED, RIVAL];

export class History {
  #entity;
  #readPast;
  #next = 0; // the least index that may follow
  /** @type {Map<string, Authority>} Those that have held the entity, by URI. */
  #authorities = new Map();
  #holder = ""; // the URI of the one that holds it now

  /**
   * The history of a listed entity lacks what its holders did while they did not hold it, so the
   * rules may refuse a sound event. readPast is then asked for the authority's own history.
   * @param {string} entity
   * @param {ReadPast} readPast
   */
  constructor(entity, readPast) {
    this.#entity = entity;
    this.#readPast = readPast;
  }

  /** head is the index of the event that stands for the entity after those so far, if one does. */
  get head() {
    return this.isSuspended ? undefined : this.#authorities.get(this.#holder)?.head;
  }

  /**
   * leadsTo reports whether the events so far lead to a lookup's answer. A revocation that
   * missed its key is logged again, and a lookup then proves its first entry.
   * @param {Inclusion} [answer] Missing if the entity is absent.
   */
  leadsTo(answer) {
    const { head } = this;
    if (head === undefined || answer?.entry.type !== REVOKED) return head === answer?.index;
    return answer.index <= head && isSame(answer.entry.sha256, this.#authority(this.#holder).headHash);
  }

  get isSuspended() {
    return Boolean(this.#authorities.get(this.#holder)?.isSuspended);
  }

  /**
   * add takes the next event, whose inclusion has been verified. It passes over one whose type is from a later version.
   * @param {Inclusion} inclusion
   * @param {unknown} object The event's document.
   * @returns {Promise<Step | undefined>}
   */
  async add({ index, entry }, object) {
    rule(index >= this.#next, "the events are out of order");
    if (!isKnownType(entry) && ["", this.#holder, this.#entity].includes(entry.about ?? "")) {
      this.#next = index + 1;
      return undefined;
    }
    rule(TYPES.includes(entry.type), "the entry is not an event of the entity's holder");
    const document = await readDocument(entry, object);
    const isByHolder = this.#holder ? this.#holder === entry.subject : entry.type === PUBLISHED;
    rule(isByHolder, "the event is that of an authority which did not hold the entity");

    const change = await this.#apply({ index, entry }, document);
    this.#authority(entry.subject).last = index;
    this.#next = index + 1;
    return { index, entry, ...change };
  }

  /** @param {string} uri That of an authority which has held the entity. */
  #authority(uri) {
    return /** @type {Authority} */ (this.#authorities.get(uri));
  }

  /**
   * @param {Inclusion} inclusion
   * @param {any} document What the parser for the entry's type has returned.
   * @returns {Promise<Change>}
   */
  async #apply(inclusion, document) {
    const { entry } = inclusion;
    if (entry.type === PUBLISHED) return this.#publish(inclusion, document);
    if (entry.type === REVOKED) return this.#judge(inclusion, (authority) => authority.revoke(inclusion, document));
    if (entry.type === RIVAL) {
      await verifyManifest(document.manifest);
      return this.#judge(inclusion, (authority) => authority.addRival(document.manifest));
    }
    const change = await this.#judge(inclusion, async (authority) => authority.changeStatus(entry, document));
    if (entry.type === RETIRED) this.#holder = "";
    return change;
  }

  /**
   * judge gives an event to its authority. If that refuses and is known only in part, the authority's own history decides.
   * @template T
   * @param {Inclusion} inclusion
   * @param {(authority: Authority) => Promise<T>} take
   */
  async #judge({ index, entry: { subject } }, take) {
    const known = this.#authority(subject);
    try {
      return await take(known);
    } catch (error) {
      if (!(error instanceof Refusal && known.isPartial)) throw error;
    }
    const past = await this.#readPast(subject, index);
    const whole = past && past.#authorities.get(subject);
    const agrees = whole && (this.#holder ? whole.last === known.last && whole.head === known.head : whole.last >= known.last);
    rule(agrees, "the authority's own history does not lead to this event");
    const change = await take(whole);
    this.#authorities.set(subject, whole);
    return change;
  }

  /**
   * @param {Inclusion} inclusion
   * @param {Manifest} manifest
   * @returns {Promise<ManifestChange>}
   */
  async #publish(inclusion, manifest) {
    await verifyManifest(manifest);
    checkAccepted(manifest, inclusion.entry);
    const { withheld } = grantOf(manifest, inclusion.entry);
    const isDropped = !manifest.entities.has(this.#entity);
    rule(this.#holder || !isDropped, "the manifest does not name the entity");
    rule(!withheld.includes(this.#entity), "the entry withholds the entity from its manifest");

    const chain = await Chain.of(manifest);
    const change = this.#holder
      ? await this.#judge(inclusion, (authority) => authority.publish(inclusion, chain, false))
      : await this.#claim(inclusion, chain);
    this.#holder = isDropped ? "" : manifest.subject;
    return { ...change, manifest, withheld, isDropped };
  }

  /**
   * claim takes the manifest by which an authority comes to hold the entity.
   * @param {Inclusion} inclusion
   * @param {Chain} chain
   * @returns {Promise<Omit<Publication, "kind"> & {kind: "first" | "claim"}>}
   */
  async #claim(inclusion, chain) {
    const { subject, key } = chain.manifest;
    const kind = this.#authorities.size === 0 ? "first" : "claim";
    const isPartial = subject !== this.#entity;
    const known = this.#authorities.get(subject);
    /** @type {(authority: Authority) => Promise<boolean>} */
    const follows = (authority) => authority.publish(inclusion, chain, true).then(() => true, (error) => {
      // Away from the entity, an authority may have changed its keys and dropped the links.
      if (authority.isPartial && error.message === NOT_SIGNED_OVER && !authority.hasRevokedAny(chain)) return false;
      throw error;
    });
    if (known) known.isPartial = isPartial;
    if (!known || !(await this.#judge(inclusion, follows))) {
      const authority = Object.assign(new Authority(), { isPartial });
      await authority.publish(inclusion, chain, true);
      this.#authorities.set(subject, authority);
    }
    return { kind, oldKey: key, ancestors: [], granted: [] };
  }
}
