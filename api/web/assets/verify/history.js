// An entity's key history: what each logged event did, and who signed for it.
// This follows the keys from one event to the next. It is not all of the node's
// rules, which fednode history replays.

import { equal, toHex } from "./bytes.js";
import { PUBLISHED, readDocument, RETIRED, REVOKED } from "./entry.js";
import { checkAccepted, verifyManifest } from "./manifest.js";
import { demand } from "./report.js";
import { isSameKey, isSignedBy } from "./rotation.js";

const rule = (holds, problem) => demand(holds, "bad_reply", problem);

export class History {
  #entity;
  #next = 0; // the least index that may follow
  #isClaimed = false;
  #holder; // {manifest, keys, isRevoked} while an authority holds the entity

  constructor(entity) {
    this.#entity = entity;
  }

  /** covers reports whether the events so far reach this entry. */
  covers(index) {
    return index < this.#next;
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
    return { index, entry, document, ...(await this.#apply(entry, document)) };
  }

  #apply(entry, document) {
    if (entry.type === PUBLISHED) return this.#publish(entry, document);
    if (entry.type === REVOKED) return this.#revoke(document);
    this.#holder = undefined;
    return { kind: "retirement" };
  }

  async #publish(entry, manifest) {
    await verifyManifest(manifest);
    checkAccepted(manifest, entry);
    const before = this.#holder;
    const isDropped = !manifest.entities.has(this.#entity);
    rule(before || !isDropped, "the manifest does not name the entity");
    const kind = before ? await succession(before, manifest) : this.#isClaimed ? "claim" : "first";

    const keys = before?.keys ?? new Set();
    for (const key of [manifest.key, ...manifest.links.map((link) => link.to)]) keys.add(toHex(key.bytes));
    this.#holder = isDropped ? undefined : { manifest, keys, isRevoked: false };
    this.#isClaimed = true;
    return { kind, isDropped, oldKey: before?.manifest.key };
  }

  async #revoke(revocation) {
    const { key, recoveryKey } = this.#holder.manifest;
    const isByRecoveryKey = Boolean(recoveryKey) && (await isSignedBy(revocation, recoveryKey));
    rule(isByRecoveryKey || (await isSignedBy(revocation, key.bytes)), "neither the current key nor the recovery key signed the revocation");
    rule(isByRecoveryKey || !this.#holder.isRevoked, "a revoked key signed");
    this.#holder.isRevoked ||= revocation.key.id === key.id;
    return { kind: "revocation", isByRecoveryKey };
  }
}

/** succession says how a verified manifest follows its authority's last, or refuses it. */
async function succession({ manifest: last, keys, isRevoked }, next) {
  const isLastRecoveryKey = (bytes) => Boolean(last.recoveryKey && bytes) && equal(last.recoveryKey, bytes);
  const links = next.links.slice(next.links.findLastIndex((link) => isSameKey(link.to, last.key)) + 1);

  // A recovery link is public, so only one to a key not seen before is news.
  const recoveries = links.filter((link) => link.recoveryKey);
  const recovery = recoveries.findLast((link) => !keys.has(toHex(link.to.bytes)));
  if (recovery) {
    rule(isLastRecoveryKey(recovery.recoveryKey), "the recovery is not by the key that the authority had named");
    return "recovery";
  }
  rule(!isRevoked, "a revoked key signed");
  rule(!last.recoveryKey || isLastRecoveryKey(next.recoveryKey), "the recovery key changed without a recovery");
  if (isSameKey(last.key, next.key)) return "renewal";

  const isHandedOver = recoveries.length === 0 && links[0]?.from.id === last.key.id && (await isSignedBy(links[0], last.key.bytes));
  rule(isHandedOver, "the key changed, and the key before did not sign over to it");
  rule(!keys.has(toHex(next.key.bytes)), "the new key has been used before");
  return "rotation";
}
