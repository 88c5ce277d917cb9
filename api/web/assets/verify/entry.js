// The log's leaves, and the documents that they name.

import { equal, fromUTF8, toHex, utf8 } from "./bytes.js";
import { sha256 } from "./crypto.js";
import { readWithheld } from "./grants.js";
import { canonical, parse } from "./json.js";
import { parseManifest, parseRevocation } from "./manifest.js";
import { demand, Refusal } from "./report.js";
import { count, exactly, hash, members, nonEmpty, reading, text, time, uri, want } from "./syntax.js";

export const PUBLISHED = "manifest.published";
export const REVOKED = "key.revoked";
export const RETIRED = "authority.retired";
export const SUSPENDED = "authority.suspended";
export const RESUMED = "authority.resumed";
export const RIVAL = "rival.recorded";
export const ADMITTED = "peer.admitted";
export const REMOVED = "peer.removed";
export const ROOT = "index.root";
export const STATUS = "status.changed";
export const RECEIPT = "receipt.anchored";
export const PASSPORT = "passport.revoked";
export const ATTESTATION = "attestation.anchored";

// An anchor has the hash of something that the log does not hold.
const ANCHORS = [RECEIPT, ATTESTATION];

// Each parser gives at least the document's subject and its canonical text.
const PARSERS = new Map([
  [PUBLISHED, parseManifest],
  [REVOKED, parseRevocation],
  [RETIRED, parseRetirement],
  [SUSPENDED, parseRetirement],
  [RESUMED, parseRetirement],
  [RIVAL, parseRival],
  [ADMITTED, parsePeerTerms],
  [REMOVED, parsePeerTerms],
  [STATUS, parseStatement],
  [PASSPORT, parsePassportRevocation],
]);

/** isFirstRules reports whether an entry was judged by the first version of the rules, whose entries carry no version. */
export const isFirstRules = (entry) => entry.rules < 2;

/** isKnownType reports false for an entry whose type is from a later version. */
export const isKnownType = ({ type }) => type === ROOT || ANCHORS.includes(type) || PARSERS.has(type);

/** parseEntry reads a leaf. One of an unknown type has only a type, a time, and in about any subject that it states. */
export function parseEntry(leaf) {
  try {
    return readEntry(fromUTF8(leaf));
  } catch (error) {
    throw error instanceof Refusal ? new Refusal("malformed_proof", `the entry is malformed: ${error.message}`) : error;
  }
}

function readEntry(source) {
  const object = parse(source);
  want(canonical(object) === source, "it is not in JCS form");
  const { get, has, optional } = members(object);
  get("v", exactly(1));
  const entry = { type: get("type", nonEmpty), time: get("time", logTime), canonical: source };
  if (entry.type === ROOT) return { ...entry, size: get("size", count), root: get("root", hash) };
  if (ANCHORS.includes(entry.type)) return { ...entry, subject: get("subject", uri), anchored: get("sha256", hash) };
  if (!PARSERS.has(entry.type)) return { ...entry, about: typeof object.subject === "string" ? object.subject : "" };
  const relay = has("via") && { via: get("via", uri), accepted: get("accepted_at", logTime) };
  const judged = { rules: optional("rules", count) ?? 0, withheld: entry.type === PUBLISHED ? readWithheld(object) : undefined };
  return { ...entry, subject: get("subject", uri), sha256: get("sha256", hash), ...relay, ...judged };
}

// Go's zero time is refused, as a verifier in Go would read it as the present.
function logTime(value) {
  want(time(value) !== time("0001-01-01T00:00:00Z"), "is the start of the year 1");
  return time(value);
}

/** matchEntry checks that entry is of this type, and records this parsed document. */
export async function matchEntry(entry, type, document) {
  demand(entry.type === type, "leaf_mismatch", `the entry is not of type ${type}`);
  demand(entry.subject === document.subject, "leaf_mismatch", "the entry is about another subject");
  demand(equal(entry.sha256, await sha256(utf8(document.canonical))), "leaf_mismatch", "the entry has another document's hash");
}

/** readDocument parses what is said to be an entry's document, and checks that it is. */
export async function readDocument(entry, object) {
  const document = PARSERS.get(entry.type)(object);
  await matchEntry(entry, entry.type, document);
  return document;
}

function parseRetirement(object) {
  return reading("malformed_entry", () => {
    const { get } = members(object);
    get("type", exactly("authority_retirement"));
    const manifestHash = get("manifest_sha256", hash);
    return { subject: get("entity_uri", uri), manifestHash, reason: get("reason", text), canonical: canonical(object) };
  });
}

// The refused manifest is wrapped as a string, so that its own hash is in no entry.
function parseRival(object) {
  return reading("malformed_entry", () => {
    const { get } = members(object);
    get("type", exactly("rival_manifest"));
    const manifest = parseManifest(parse(get("manifest", nonEmpty)));
    return { subject: manifest.subject, manifest, canonical: canonical(object) };
  });
}

function parseStatement(object) {
  return reading("malformed_entry", () => {
    const { get } = members(object);
    get("type", exactly("um_status"));
    const subject = `urn:fednode:status:${toHex(get("id_sha256", hash))}`;
    return { subject, status: get("status", nonEmpty), canonical: canonical(object) };
  });
}

function parsePassportRevocation(object) {
  return reading("malformed_entry", () => {
    const { get } = members(object);
    get("type", exactly("passport_revocation"));
    return { subject: get("issuer", uri), passport: get("passport_id", nonEmpty), canonical: canonical(object) };
  });
}

function parsePeerTerms(object) {
  return reading("malformed_entry", () => ({ subject: members(object).get("node_id", uri), canonical: canonical(object) }));
}

/** splitBundle returns the leaves of a C2SP entry bundle, each of which follows its length. */
export function splitBundle(bundle) {
  const leaves = [];
  for (let at = 0; at < bundle.length; ) {
    const end = at + 2 + 256 * bundle[at] + bundle[at + 1];
    want(end <= bundle.length, "the bundle of entries is cut short");
    leaves.push(bundle.subarray(at + 2, end));
    at = end;
  }
  return leaves;
}
