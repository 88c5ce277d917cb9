// One entity: what stands for it now, and how that came to be.

import { readHistory, resolve } from "../node/entities.js";
import { checkPanel, failure, verdict } from "../ui/checks.js";
import { keyBytes, manifestSection, revocationSection } from "../ui/documents.js";
import { append, h } from "../ui/dom.js";
import { entries, fromNow, instant, sentence } from "../ui/format.js";
import { code, columns, entryLink, heading, quoted } from "../ui/parts.js";
import { timeline } from "../ui/timeline.js";
import { Refusal } from "../verify/report.js";
import { isURI } from "../verify/syntax.js";
import { suggestions } from "./authorities.js";

const IN_DOUBT = "in_doubt";

// The tone, the title and the gist of each state. A valid key is named by its bytes, as anyone can copy an id.
const STATES = {
  valid: ({ manifest }) => ["passed", "Valid", ["Key ", keyBytes(manifest.key.bytes), ` speaks for this entity. Its manifest expires ${fromNow(manifest.expires)}.`]],
  expired: ({ manifest }) => ["warning", "Expired", `No key speaks for this entity. Its manifest expired ${fromNow(manifest.expires)}.`],
  not_yet_valid: () => ["warning", "Not yet valid", "The manifest is dated ahead of this device's clock."],
  revoked: ({ revocation }) => ["failed", "Revoked", ["Key ", code(revocation.key.id), " spoke for this entity, and is revoked."]],
  absent: () => ["neutral", "Absent", "No manifest names this entity. URIs match byte for byte, so check the case and any final slash."],
  [IN_DOUBT]: ({ state }) => ["failed", "In doubt", `The log says “${state.replaceAll("_", " ")}”, but the key history does not bear that out. Do not rely on it.`],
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
  const standing = h("div", answerVerdict(answer));
  const unfinished = verdict("unfinished", "warning", "The key history is checked only in part", "Show its later events to check that they lead to this answer.");
  function onPage({ error, isSettled }) {
    unfinished.remove();
    if (error instanceof Refusal) standing.replaceChildren(answerVerdict(answer, IN_DOUBT));
    if (error) warn("history", "The key history is not verified", sentence(error.message));
    else if (!isSettled) append(warnings, unfinished);
  }
  const [history, similar] = await Promise.all([
    timeline(readHistory(log, entity, answer), onPage),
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
  return { title: entity, content: [top, standing, warnings, columns([document, similar, history], checks())] };
}

function answerVerdict(answer, name = answer.state) {
  const { reach, root } = answer;
  const [tone, title, gist] = STATES[name](answer);
  return verdict(name, tone, title, gist,
    h("small", `${name === IN_DOUBT ? "Claimed" : "Proven"} for the log's first ${entries(reach)}, by `, entryLink(root.index, "its root"), " of ", instant(root.entry.time), "."));
}
