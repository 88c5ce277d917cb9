// Verified manifests and revocations.

import { toBase64URL } from "../verify/bytes.js";
import { h } from "./dom.js";
import { fromNow, instant, number } from "./format.js";
import { code, entityLink, facts, longList, quoted, section, source } from "./parts.js";

export const keyBytes = (bytes) => h("code", toBase64URL(bytes));

export const reason = (text) => (text ? h("q", quoted(text)) : "None given");

export function manifestSection(manifest, logged) {
  const { subject, key, recoveryKey, issued, expires, entities } = manifest;
  return section("Manifest",
    facts(
      ["Public key", keyBytes(key.bytes)],
      ["Key id", code(key.id)],
      ["Authority", entityLink(subject)],
      [entities.size > 1 ? `${number(entities.size)} entities` : "Entity", longList([...entities], entityLink)],
      ["Recovery key", recoveryKey ? keyBytes(recoveryKey) : "None"],
      ["Issued", instant(issued)],
      ["Expiry", [instant(expires), h("span.muted", ` · ${fromNow(expires)}`)]],
      ["Logged", logged]),
    source("The manifest as JSON", manifest.canonical));
}

export function revocationSection(revocation, logged) {
  const { subject, key } = revocation;
  return section("Revocation",
    facts(
      ["Key id", code(key.id)],
      ["Revoked key", key.bytes && keyBytes(key.bytes)],
      ["Authority", entityLink(subject)],
      ["Reason", reason(revocation.reason)],
      ["Dated", instant(revocation.time)],
      ["Logged", logged]),
    source("The revocation as JSON", revocation.canonical));
}
