// One entity: what stands for it now, and how that came to be.

import { readHistory, resolve } from "../node/entities.js";
import { checkPanel, failure, verdict } from "../ui/checks.js";
import { keyBytes, manifestSection, revocationSection } from "../ui/documents.js";
import { append, h } from "../ui/dom.js";
import { entries, fromNow, instant, sentence } from "../ui/format.js";
import { code, columns, entryLink, heading, quoted } from "../ui/parts.js";
import { timeline } from "../ui/timeline.js";
import { isURI } from "../verify/syntax.js";
import { suggestions } from "./authorities.js";

// The tone, the title and the gist of each state. A valid key is named by its bytes, as anyone can copy an id.
const STATES = {
  valid: ({ manifest }) => ["passed", "Valid", ["Key ", keyBytes(manifest.key.bytes), ` speaks for this entity. Its manifest expires ${fromNow(manifest.expires)}.`]],
  expired: ({ manifest }) => ["warning", "Expired", `No key speaks for this entity. Its manifest expired ${fromNow(manifest.expires)}.`],
  not_yet_valid: () => ["warning", "Not yet valid", "The manifest is dated ahead of this device's clock."],
  revoked: ({ revocation }) => ["failed", "Revoked", ["Key ", code(revocation.key.id), " spoke for this entity, and is revoked."]],
  absent: () => ["neutral", "Absent", "No manifest names this entity. URIs match byte for byte, so check the case and any final slash."],
};

export async function entityView({ argument: entity, log }) {
  const top = heading("Entity", h("span.uri", quoted(entity)));
  if (!isURI(entity)) return { title: "Not a URI", content: [top, h("p.empty", "That is not a URI, such as https://example.org.")] };

  const { report, value: answer, error } = await resolve(log, entity);
  const checks = () => checkPanel(report, "witnessed", "audit");
  const refused = (why) => ({ title: entity, content: [top, failure(why), checks()] });
  if (error) return refused(error);

  const { manifest, revocation, inclusion, state } = answer;
  const warnings = h("div", { role: "alert" });
  const warn = (name, title, text) => append(warnings, verdict(name, "warning", title, text));
  const [history, similar] = await Promise.all([
    timeline(readHistory(log, entity, inclusion?.index), (e) => warn("history", "The key history is not verified", sentence(e.message))),
    state === "absent" && suggestions(entity),
  ]);
  if (log.fork) {
    report.fail("consistency", log.fork);
    return refused(log.fork);
  }
  if (log.size > answer.reach) {
    warn("grown", "The log has grown since", `It now has ${entries(log.size)}, and the later ones could change this answer. Look it up again.`);
  }
  const logged = inclusion && [instant(inclusion.entry.time), " · ", entryLink(inclusion.index)];
  const document = manifest ? manifestSection(manifest, logged) : revocation && revocationSection(revocation, logged);
  return { title: entity, content: [top, answerVerdict(answer), warnings, columns([document, similar, history], checks())] };
}

function answerVerdict(answer) {
  const { state, reach, root } = answer;
  const [tone, title, gist] = STATES[state](answer);
  return verdict(state, tone, title, gist,
    h("small", `Proven for the log's first ${entries(reach)}, by `, entryLink(root.index, "its root"), " of ", instant(root.entry.time), "."));
}
