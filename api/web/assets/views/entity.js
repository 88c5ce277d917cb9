// @ts-check
// One entity: what stands for it now, and how that came to be.

/** @import { Answer } from "../node/entities.js" */
/** @import { Page } from "../node/history.js" */
/** @import { Log } from "../node/log.js" */

import { resolve } from "../node/entities.js";
import { readHistory } from "../node/history.js";
import { checkPanel, failure, verdict } from "../ui/checks.js";
import { keyBytes, manifestSection, revocationSection } from "../ui/documents.js";
import { append, h } from "../ui/dom.js";
import { entries, fromNow, instant, sentence } from "../ui/format.js";
import { code, columns, entryLink, heading, quoted } from "../ui/parts.js";
import { timeline } from "../ui/timeline.js";
import { Refusal } from "../verify/report.js";
import { revokesSuccessors } from "../verify/revokers.js";
import { isURI } from "../verify/syntax.js";
import { suggestions } from "./authorities.js";
import { disputeWarning } from "./disputes.js";

const IN_DOUBT = "in_doubt";
const SUSPENDED = "suspended";

/**
 * The tone, the title and the gist of each state. A valid key is named by its bytes, as anyone can copy an id.
 * @type {Record<string, (answer: Required<Answer>) => [string, string, ...unknown[]]>}
 */
const STATES = {
  valid: ({ manifest }) => ["passed", "Valid",
    "Key ", keyBytes(manifest.key.bytes), ` speaks for this entity. Its manifest expires ${fromNow(manifest.expires)}.`],
  expired: ({ manifest }) => ["warning", "Expired", `No key speaks for this entity. Its manifest expired ${fromNow(manifest.expires)}.`],
  not_yet_valid: () => ["warning", "Not yet valid", "The manifest is dated ahead of this device's clock."],
  revoked: ({ revocation, inclusion }) => ["failed", "Revoked", revokesSuccessors(revocation, inclusion.entry)
    ? ["The key that spoke for this entity is revoked, by a revocation of ", code(revocation.key.id), " and its successors."]
    : ["Key ", code(revocation.key.id), " spoke for this entity, and is revoked."]],
  absent: () => ["neutral", "Absent",
    "This node serves no manifest for this entity. URIs match byte for byte, so check the case and any final slash."],
  [SUSPENDED]: () => ["warning", "Suspended",
    "No key speaks for this entity here. Its authority came from one peer, which has retired it, so the lookup shows it as absent."],
  [IN_DOUBT]: ({ state }) => ["failed", "In doubt",
    `The log says “${state.replaceAll("_", " ")}”, but the key history does not bear that out. Do not rely on it.`],
};

/** @param {{argument: string, log: Log}} context */
export async function entityView({ argument: entity, log }) {
  const top = heading("Entity", h("span.uri", quoted(entity)));
  if (!isURI(entity)) return { title: "Not a URI", content: [top, h("p.empty", "That is not a URI, such as https://example.org.")] };

  const { report, value: answer, error } = await resolve(log, entity);
  const checks = () => checkPanel(report, "disputes", "witnessed", "audit");
  const refused = (/** @type {unknown} */ why) => ({ title: entity, content: [top, failure(why), checks()] });
  if (!answer) return refused(error);

  const warnings = h("div", { role: "alert" });
  /** @type {(name: string, title: string, text: string) => void} */
  const warn = (name, title, text) => append(warnings, verdict(name, "warning", title, text));
  const standing = h("div", answerVerdict(answer));
  const unfinished = verdict("unfinished", "warning", "The key history is checked only in part",
    "Show its later events to check that they lead to this answer.");
  /** @type {(page: Page) => void} */
  const onPage = ({ error, isSettled, isSuspended }) => {
    unfinished.remove();
    if (isSuspended) standing.replaceChildren(answerVerdict(answer, SUSPENDED));
    if (error instanceof Refusal) standing.replaceChildren(answerVerdict(answer, IN_DOUBT));
    if (error) warn("history", "The key history is not verified", sentence(error.message));
    else if (!isSettled) append(warnings, unfinished);
  };
  const [history, similar, disputes] = await Promise.all([
    timeline(readHistory(log, entity, answer), onPage),
    answer.state === "absent" && suggestions(entity),
    disputeWarning(entity),
  ]);
  if (log.fork) {
    report.fail("consistency", log.fork);
    return refused(log.fork);
  }
  append(warnings, disputes);
  if (log.size > answer.reach) {
    warn("grown", "The log has grown since",
      `It now has ${entries(log.size)}, and the later ones could change this answer. Look it up again.`);
  }
  return { title: entity, content: [top, standing, warnings, columns([documentSection(answer), similar, history], checks())] };
}

/** @param {Answer} answer */
function documentSection({ manifest, revocation, inclusion }) {
  if (!inclusion) return undefined;
  const { entry, index } = inclusion;
  const logged = [instant(entry.time), " · ", entryLink(index)];
  return manifest ? manifestSection(manifest, entry, logged) : revocationSection(revocation, entry, logged);
}

/**
 * @param {Answer} answer
 * @param {string} name
 */
function answerVerdict(answer, name = answer.state) {
  const { reach, root } = answer;
  const [tone, title, ...gist] = STATES[name](/** @type {Required<Answer>} */ (answer));
  return verdict(name, tone, title, gist,
    h("small", `${name === IN_DOUBT ? "Claimed" : "Proven"} for the log's first ${entries(reach)}, by `,
      entryLink(root.index, "its root"), " of ", instant(root.entry.time), "."));
}
