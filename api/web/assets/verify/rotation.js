// Rotation links, in which one key signs the next. A key is {id, bytes},
// and has no bytes where a link names it by id alone.

import { equal, toHex, utf8 } from "./bytes.js";
import { isSigned } from "./crypto.js";
import { canonical, without } from "./json.js";
import { demand } from "./report.js";
import { anything, members, nonEmpty, publicKey, signature, time, want } from "./syntax.js";

const SPEC_04 = { oldID: "old_key_id", newKey: "public_key", unsigned: ["signature"] };
const STIGMEM = { oldID: "previous_key_id", newKey: "new_public_key", unsigned: ["signature", "previous_public_key"] };

/** isSignedBy reports whether a key's bytes signed a link or a revocation. */
export const isSignedBy = ({ signed, signature }, bytes) => isSigned(bytes, signed, signature);

/** parseLink parses a link in either format, Spec-04 or Stigmem. */
export function parseLink(object) {
  const { get, has, optional } = members(object);
  const format = has(STIGMEM.oldID) ? STIGMEM : SPEC_04;
  want(format === SPEC_04 || !has(SPEC_04.oldID), "cannot appear together with previous_key_id", SPEC_04.oldID);
  const stated = format === STIGMEM && object.previous_public_key !== "" ? optional("previous_public_key", publicKey) : undefined;
  const recoveryKey = optional("recovery_key", publicKey);
  return {
    format,
    // In a recovery the old key signs nothing, so its stated bytes are unproven and are ignored.
    from: { id: get(format.oldID, nonEmpty), bytes: recoveryKey ? undefined : stated },
    to: { id: get("new_key_id", nonEmpty), bytes: get(format.newKey, publicKey) },
    time: get("rotated_at", time),
    recoveryKey,
    authority: recoveryKey && optional("entity_uri", anything),
    nextRecoveryKey: recoveryKey && optional("next_recovery_key", anything),
    signature: get("signature", signature),
    signed: utf8(canonical(without(object, ...format.unsigned))),
  };
}

/**
 * verifyChain checks that a manifest's links lead, without a gap, to its key. A
 * recovery link is checked against the recovery key that the link itself names. The chain is not
 * anchored if the first link's signer is known by id alone.
 */
export async function verifyChain({ subject, key, links }) {
  if (links.length === 0) return { length: 0, isAnchored: true };
  let old = links[0].from;
  const ids = new Set([old.id]);
  const keys = new Set([toHex(old.bytes ?? [])]);
  for (const [i, link] of links.entries()) {
    const { from, to, format } = link;
    const signer = link.recoveryKey ?? old.bytes;
    const rule = (condition, member, problem) => demand(condition, "rotation_invalid", `rotation_events[${i}].${member}: ${problem}`);

    rule(link.authority === undefined || link.authority === subject, "entity_uri", "names another authority");
    rule(from.id === old.id, format.oldID, "is not the id that the previous link leads to");
    rule(!from.bytes || equal(from.bytes, old.bytes), "previous_public_key", "is not the key that the previous link leads to");
    rule(!signer || (await isSignedBy(link, signer)), "signature", "was not made by the key that must sign it");
    rule(i === 0 || link.time >= links[i - 1].time, "rotated_at", "is earlier than the previous link's date");
    rule(!ids.has(to.id), "new_key_id", "repeats an id of this chain");
    rule(!keys.has(toHex(to.bytes)), format.newKey, "repeats a key of this chain");
    if (i === links.length - 1) {
      rule(to.id === key.id, "new_key_id", "is not the manifest's key_id");
      rule(equal(to.bytes, key.bytes), format.newKey, "is not the manifest's public_key");
    }
    ids.add(to.id);
    keys.add(toHex(to.bytes));
    old = to;
  }
  return { length: links.length, isAnchored: Boolean(links[0].recoveryKey ?? links[0].from.bytes) };
}
