// Rotation links, by which one key signs over to the next. A key is {id, bytes},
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

/** parseLink reads a link in either spelling. */
export function parseLink(object) {
  const { get, has, optional } = members(object);
  const spelling = has(STIGMEM.oldID) ? STIGMEM : SPEC_04;
  want(spelling === SPEC_04 || !has(SPEC_04.oldID), "cannot stand beside previous_key_id", SPEC_04.oldID);
  const stated = spelling === STIGMEM && object.previous_public_key !== "" ? optional("previous_public_key", publicKey) : undefined;
  const recoveryKey = optional("recovery_key", publicKey);
  return {
    spelling,
    // In a recovery the old key signs nothing, so nothing would back a claim of its bytes.
    from: { id: get(spelling.oldID, nonEmpty), bytes: recoveryKey ? undefined : stated },
    to: { id: get("new_key_id", nonEmpty), bytes: get(spelling.newKey, publicKey) },
    time: get("rotated_at", time),
    recoveryKey,
    authority: recoveryKey && optional("entity_uri", anything),
    nextRecoveryKey: recoveryKey && optional("next_recovery_key", anything),
    signature: get("signature", signature),
    signed: utf8(canonical(without(object, ...spelling.unsigned))),
  };
}

/**
 * verifyChain checks that a manifest's links lead, without a gap, to its key. A
 * recovery link is checked under the key that it names itself. The chain is not
 * anchored if the first link's signer is known by id alone.
 */
export async function verifyChain({ subject, key, links }) {
  if (links.length === 0) return { length: 0, isAnchored: true };
  let old = links[0].from;
  const ids = new Set([old.id]);
  const keys = new Set([toHex(old.bytes ?? [])]);
  for (const [i, link] of links.entries()) {
    const { from, to, spelling } = link;
    const signer = link.recoveryKey ?? old.bytes;
    const rule = (holds, member, problem) => demand(holds, "rotation_invalid", `rotation_events[${i}].${member}: ${problem}`);

    rule(link.authority === undefined || link.authority === subject, "entity_uri", "is another authority's");
    rule(from.id === old.id, spelling.oldID, "is not the id that the link before leads to");
    rule(!from.bytes || equal(from.bytes, old.bytes), "previous_public_key", "is not the key that the link before leads to");
    rule(!signer || (await isSignedBy(link, signer)), "signature", "was not made by the key that must sign it");
    rule(i === 0 || link.time >= links[i - 1].time, "rotated_at", "is before that of the link before");
    rule(!ids.has(to.id), "new_key_id", "repeats an id of this chain");
    rule(!keys.has(toHex(to.bytes)), spelling.newKey, "repeats a key of this chain");
    if (i === links.length - 1) {
      rule(to.id === key.id, "new_key_id", "is not the manifest's key_id");
      rule(equal(to.bytes, key.bytes), spelling.newKey, "is not the manifest's public_key");
    }
    ids.add(to.id);
    keys.add(toHex(to.bytes));
    old = to;
  }
  return { length: links.length, isAnchored: Boolean(links[0].recoveryKey ?? links[0].from.bytes) };
}
