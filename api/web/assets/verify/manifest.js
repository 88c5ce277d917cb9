// Manifests and revocations. A signature covers the JCS form of the document
// without "signature". The document's hash covers the whole of it, with the signature unpadded.

import { toBase64URL, utf8 } from "./bytes.js";
import { isSigned } from "./crypto.js";
import { canonical, without } from "./json.js";
import { demand, Report } from "./report.js";
import { parseLink, verifyChain } from "./rotation.js";
import { anything, exactly, listOf, members, nonEmpty, publicKey, reading, SECOND, signature, text, time, uri, want } from "./syntax.js";

const MAX_SIZE = 1 << 20;
const MAX_REVOCATION_SIZE = 64 << 10;
const MAX_ENTITIES = 10_000;
const MAX_LINKS = 1_000;
const MAX_LIFETIME = 730n * 86_400n * SECOND;
const MAX_SKEW = 60n * SECOND;

/** parseManifest checks a manifest's shape. It drops the unsigned log_entry that Stigmem nodes add. */
export function parseManifest(object) {
  return reading("invalid_manifest", () => {
    const { get, optional } = members(object);
    optional("manifest_version", exactly(1));
    const subject = get("entity_uri", uri);
    const manifest = {
      subject,
      entities: new Set([subject, ...get("entities", listOf(uri, MAX_ENTITIES))]),
      key: { bytes: get("public_key", publicKey), id: get("key_id", nonEmpty) },
      issued: get("issued_at", time),
      expires: get("expires_at", time),
      links: optional("rotation_events", listOf(parseLink, MAX_LINKS)) ?? [],
      recoveryKey: optional("recovery_key", publicKey),
    };
    want(manifest.expires > manifest.issued, "is not after issued_at", "expires_at");
    return { ...manifest, ...signedForms(without(object, "log_entry"), MAX_SIZE) };
  });
}

/** parseRevocation checks a revocation's shape. Only an authority's history shows who may have signed it. */
export function parseRevocation(object) {
  return reading("invalid_revocation", () => {
    const { get, has, optional } = members(object);
    get("type", exactly("key_revocation"));
    // Manifests, links and revocations are signed in the same way, so no document may be valid as two of them.
    for (const name of ["public_key", "new_key_id"]) want(!has(name), "does not belong in a revocation", name);
    return {
      subject: get("entity_uri", uri),
      key: { id: get("key_id", nonEmpty), bytes: optional("revoked_key", publicKey) },
      successors: optional("successors", anything),
      time: get("revoked_at", time),
      reason: get("reason", text),
      ...signedForms(object, MAX_REVOCATION_SIZE),
    };
  });
}

function signedForms(object, maxSize) {
  const bytes = members(object).get("signature", signature);
  const whole = canonical({ ...object, signature: toBase64URL(bytes) });
  demand(utf8(whole).length <= maxSize, "too_large", `the document is over ${maxSize} bytes`);
  return { signature: bytes, signed: utf8(canonical(without(object, "signature"))), canonical: whole };
}

/** checkLifetime applies the default limit. A node's operator may have set another. */
export function checkLifetime({ issued, expires }) {
  demand(expires - issued <= MAX_LIFETIME, "invalid_manifest", "expires_at: is over 730 days after issued_at");
}

/** verifyManifest checks a manifest's signature and rotation links, which depend on neither the log nor the time. */
export async function verifyManifest(manifest, report = new Report()) {
  await report.check("signature", async () => {
    const isGood = await isSigned(manifest.key.bytes, manifest.signed, manifest.signature);
    demand(isGood, "signature_invalid", "signature: was not made by public_key over this content");
  });
  await report.check("chain", () => verifyChain(manifest), describeChain);
}

function describeChain({ length, isAnchored }) {
  if (length === 0) return "it has none";
  const links = length === 1 ? "1 link" : `${length} links`;
  return isAnchored ? links : `${links}; the first names its signer by id alone, so that signature is not checked here`;
}

function checkTime({ issued, expires }, at, clock) {
  demand(at < expires, "expired", `expires_at: has passed, by ${clock}`);
  demand(issued <= at + MAX_SKEW, "not_yet_valid", `issued_at: is over a minute ahead of ${clock}`);
}

/** checkAccepted checks that a manifest was within its validity period when, according to its entry, it was accepted. */
export function checkAccepted(manifest, entry) {
  checkTime(manifest, entry.accepted ?? entry.time, "the time of its own entry");
}

/**
 * judgeManifest runs verifyManifest and checks the dates. It returns "valid", "expired" or "not_yet_valid".
 * The last two are reported as a failed check but do not throw, because the manifest is genuine.
 */
export async function judgeManifest(manifest, now, report) {
  await verifyManifest(manifest, report);
  const clock = "this device's clock";
  const check = report.check("expiry", () => checkTime(manifest, now, clock), () => `by ${clock}`);
  return check.then(() => "valid", (refusal) => refusal.code);
}
