// An entity's key history.

import { Refusal } from "../verify/report.js";
import { keyBytes, reason } from "./documents.js";
import { append, focus, h } from "./dom.js";
import { instant, sentence } from "./format.js";
import { code, entityLink, entryLink, note, quoted, section } from "./parts.js";

const key = ({ id }) => code(id);

// The title of each kind of step, and what it says.
const STEPS = {
  first: ["First claim", ({ document }) => [entityLink(document.subject), " claimed it with key ", key(document.key), "."]],
  claim: ["New claim", ({ document }) => [entityLink(document.subject), " claimed it with key ", key(document.key), ". This is not checked against the keys above."]],
  renewal: ["New manifest", ({ document }) => ["Signed by the same key, ", key(document.key), "."]],
  rotation: ["Rotation", ({ document, oldKey }) => [key(oldKey), " signed over to ", key(document.key), "."]],
  recovery: ["Recovery", ({ document, oldKey }) => ["The recovery key replaced ", key(oldKey), " with ", key(document.key), "."]],
  revocation: ["Revocation", ({ document, isByRecoveryKey }) => [
    `The ${isByRecoveryKey ? "recovery" : "current"} key revoked `, key(document.key), ". Reason: ", reason(document.reason)]],
  retirement: ["Retirement", ({ document }) => [
    "The node's operator ended ", entityLink(document.subject), ". Reason: ", reason(document.reason)]],
};

const NEW_KEY = ["first", "claim", "rotation", "recovery"];

function stepItem(step) {
  const { kind, index, entry, document, isDropped } = step;
  const [title, describe] = STEPS[kind];
  return h("li", { "data-step": kind },
    h("div.when", h("h3", title), h("span", instant(entry.time), " · ", entryLink(index))),
    h("p", describe(step), isDropped && h("strong", " This manifest no longer names the entity.")),
    NEW_KEY.includes(kind) && h("p.muted", keyBytes(document.key.bytes)),
    entry.via && h("p.muted", "Via the peer ", quoted(entry.via), "; first accepted ", instant(entry.accepted), "."));
}

function errorItem(error) {
  const title = error instanceof Refusal ? "Not verified from here on" : "Not read from here on";
  return h("li", { "data-step": "failed" }, h("h3", title), h("p", sentence(error.message)));
}

/** timeline shows the first of pages, and offers the rest. It tells onPage of each. */
export async function timeline(pages, onPage) {
  const list = h("ol.timeline");
  const more = h("button.quiet", { onclick: showMore }, "Show later events");

  async function showPage() {
    const page = (await pages.next()).value;
    const { steps, error, isLast } = page;
    const items = [...steps.map(stepItem), ...(error ? [errorItem(error)] : [])];
    append(list, items);
    more.hidden = isLast;
    onPage(page);
    return items;
  }

  async function showMore() {
    more.disabled = true;
    const [first] = await showPage();
    more.disabled = false;
    if (first) focus(first);
  }

  if ((await showPage()).length === 0) return section("Key history", note("The node says that no manifest has ever named it."));
  return section("Key history", list, more,
    note("Each event shown is proven to be in the log, and each change of key to be signed. That the node left no event out is not checked."));
}
