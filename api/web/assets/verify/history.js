// An entity's key history: what each logged event did, and who signed for it.
// This follows the keys from one event to the next. It is not all of the node's
// rules, which fednode history replays.

import { equal } from "./bytes.js";
import { PUBLISHED, readDocument, RETIRED, REVOKED } from "./entry.js";
import { checkAccepted, verifyManifest } from "./manifest.js";
import { demand } from "./report.js";
import { isSameKey, isSignedBy } from "./rotation.js";

const rule = (holds, problem) => demand(holds, "bad_reply", problem);

export class History {
  #entity;
  #next = 0; // the least index that may follow
  #isClaimed = false;
  #holder; // {manifest, keys, isRevoked, head} while an authority holds the entity

  constructor(entity) {
    this.#entity = entity;
  }

  /** head is the index of the event that stands for the entity after those so far, if one does. */
  get head() {
    return this.#holder?.head;
  }

  /**
   * add takes the next event, whose inclusion has been verified, and returns its
   * step: {kind, index, entry, document}, and more by kind.
   */
  async add({ index, entry }, object) {
    rule(index >= this.#next, "the events are out of order");
    this.#next = index + 1;
    rule([PUBLISHED, REVOKED, RETIRED].includes(entry.type), "the entry is of no type that this page knows in a history");
    const document = await readDocument(entry, object);
    const isByHolder = this.#holder ? this.#holder.manifest.subject === entry.subject : entry.type === PUBLISHED;
    rule(isByHolder, "the event is that of an authority which did not hold the entity");
    return { index, entry, document, ...(await this.#apply(index, entry, document)) };
  }

  #apply(index, entry, document) {
    if (entry.type === PUBLISHED) return this.#publish(index, entry, document);
    if (entry.type === REVOKED) return this.#revoke(index, document);
    this.#holder = undefined;
    return { kind: "retirement" };
  }

  async #publish(index, entry, manifest) {
    await verifyManifest(manifest);
    checkAccepted(manifest, entry);
    const before = this.#holder;
    const isDropped = !manifest.entities.has(this.#entity);
    rule(before || !isDropped, "the manifest does not name the entity");
    const kind = before ? await succession(before, manifest) : this.#isClaimed ? "claim" : "first";

    // With a recovery link that was never accepted, a thief could write any key into the past.
    const { links } = manifest;
    const unvouched = before && kind !== "recovery" ? links.findLastIndex((link) => link.recoveryKey) : -1;
    const keys = [...(before?.keys ?? links.slice(0, 1).map((link) => link.from))];
    for (const key of [...links.slice(unvouched + 1).map((link) => link.to), manifest.key]) {
      if (!keys.some((known) => known.bytes && isSameKey(known, key))) keys.push(key);
    }
    this.#holder = isDropped ? undefined : { manifest, keys, isRevoked: false, head: index };
    this.#isClaimed = true;
    return { kind, isDropped, oldKey: before?.manifest.key };
  }

  async #revoke(index, revocation) {
    const { key, recoveryKey } = this.#holder.manifest;
    const isByRecoveryKey = Boolean(recoveryKey) && (await isSignedBy(revocation, recoveryKey));
    rule(isByRecoveryKey || (await isSignedBy(revocation, key.bytes)), "neither the current key nor the recovery key signed the revocation");
    rule(isByRecoveryKey || !this.#holder.isRevoked, "a revoked key signed");
    if (revocation.key.id === key.id && !this.#holder.isRevoked) Object.assign(this.#holder, { isRevoked: true, head: index });
    return { kind: "revocation", isByRecoveryKey };
  }
}

/** succession says how a verified manifest follows its authority's last, or refuses it. */
async function succession({ manifest: last, keys, isRevoked }, next) {
  const isLastRecoveryKey = (bytes) => Boolean(last.recoveryKey && bytes) && equal(last.recoveryKey, bytes);
  const isUsed = ({ bytes }) => keys.some((known) => known.bytes && equal(known.bytes, bytes));
  const links = next.links.slice(next.links.findLastIndex((link) => isSameKey(link.to, last.key)) + 1);

  // A recovery link is public, so only one to a key not seen before is news.
  const recoveries = links.filter((link) => link.recoveryKey);
  const recovery = recoveries.findLast((link) => !isUsed(link.to));
  if (recovery) {
    rule(isLastRecoveryKey(recovery.recoveryKey), "the recovery is not by the key that the authority had named");
    rule(await startsFrom(keys, next.links.slice(0, next.links.indexOf(recovery) + 1)), "the recovery does not start from a key of this history");
    return "recovery";
  }
  rule(!isRevoked, "a revoked key signed");
  rule(!last.recoveryKey || isLastRecoveryKey(next.recoveryKey), "the recovery key changed without a recovery");
  if (isSameKey(last.key, next.key)) return "renewal";

  const isHandedOver = recoveries.length === 0 && links[0]?.from.id === last.key.id && (await isSignedBy(links[0], last.key.bytes));
  rule(isHandedOver, "the key changed, and the key before did not sign over to it");
  rule(!isUsed(next.key), "the new key has been used before");
  return "rotation";
}

/** startsFrom reports whether any of the keys that links hand over from is a known one. */
async function startsFrom(keys, links) {
  const [first] = links;
  for (const known of keys) {
    if (known.bytes && links.slice(0, -1).some((link) => isSameKey(link.to, known))) return true;
    if (known.id === first.from.id && (first.recoveryKey || (known.bytes && (await isSignedBy(first, known.bytes))))) return true;
  }
  return false;
}
