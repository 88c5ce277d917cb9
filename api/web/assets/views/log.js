// The log, newest first, and one entry of it.

import { listEntries, readEntry } from "../node/entries.js";
import { checkPanel, failure, verdict } from "../ui/checks.js";
import { grantFacts, keyBytes, reason } from "../ui/documents.js";
import { h } from "../ui/dom.js";
import { counted, entries, instant, number, to } from "../ui/format.js";
import { code, columns, entityLink, facts, heading, quoted, section, source, table } from "../ui/parts.js";
import { pathSection } from "../ui/path.js";
import { toHex } from "../verify/bytes.js";
import { definitionOf, PUBLISHED, RIVAL, ROOT, STATUS } from "../verify/entry.js";
import { decimal } from "../verify/syntax.js";

const PAGE = 25;

const eventName = (entry) => definitionOf(entry)?.label ?? code(entry.type);

// The subject of a status entry is the hash of a Universal Manifest's id. It is not an entity, so it gets no link.
const subjectOf = ({ type, subject }) => subject && (type === STATUS ? h("code", subject) : entityLink(subject));

export async function logView({ query, log }) {
  const before = query.has("before") ? decimal(query.get("before")) : undefined;
  const roots = query.get("roots") === "hide" ? "hide" : undefined;
  const isWanted = (entry) => !roots || entry.type !== ROOT;
  const { report, value: page, error } = await listEntries(log, { before, limit: PAGE, isWanted });
  const checks = checkPanel(report, "witnessed", "audit");
  if (error) return { title: "Log", content: [heading(undefined, "Log"), failure(error), checks] };

  const choice = (label, value) => h("a", { href: to.log({ before, roots: value }), "aria-current": value === roots && "true" }, label);
  const turn = (label, index) => h("a.button.quiet", { href: to.log({ before: index, roots }) }, label);
  const listing = [
    h("nav.choices", { "aria-label": "Entries to show" }, choice("All entries", undefined), choice("Hide lookup roots", "hide")),
    page.rows.length > 0
      ? table("entries", ["Entry", "Event", "Logged"], page.rows.map(entryRow))
      : h("p.empty", "There are none on this page."),
    h("nav.pager", { "aria-label": "Pages" },
      before !== undefined && turn("Newest", undefined), page.next > 0 && turn("Older", page.next)),
  ];
  const lead = `${entries(page.checkpoint.size)}, newest first. ` +
    "After each change the node logs a lookup root, a hash that commits it to its answer for every entity.";
  return { title: "Log", content: [heading(undefined, "Log", lead), columns(listing, checks)] };
}

function entryRow({ index, entry }) {
  const link = h("a", { href: to.entry(index), "aria-label": `Entry ${index}` }, number(index));
  const withheld = entry.withheld?.count > 0 && h("span.muted", ` · ${counted(entry.withheld.count, "entity", "entities")} withheld`);
  const event = entry.type === ROOT
    ? h("span.muted", eventName(entry), ` after ${entries(entry.size)}`)
    : [h("strong", eventName(entry)), withheld, entry.subject && h("div", subjectOf(entry))];
  return [link, event, instant(entry.time)];
}

export async function entryView({ argument, log }) {
  const index = decimal(argument);
  const title = `Entry ${number(index)}`;
  const { report, value, error } = await readEntry(log, index);
  if (error) return { title, content: [heading("Log", title), failure(error), checkPanel(report)] };

  const { inclusion, document } = value;
  const { entry, checkpoint } = inclusion;
  const details = section(eventName(entry),
    facts(
      ["Subject", subjectOf(entry)],
      ["Status", document?.status && quoted(document.status)],
      ["Passport", document?.passport && quoted(document.passport)],
      ...(entry.type === PUBLISHED ? grantFacts(document, entry) : []),
      ["Refused key", entry.type === RIVAL && [keyBytes(document.manifest.key.bytes), "; it is not valid for the subject"]],
      ["Reason", document?.reason !== undefined && reason(document.reason)],
      ["Rules", entry.rules > 0 && `Version ${entry.rules}`],
      ["Logged", instant(entry.time)],
      ["Via the peer", entry.via && [quoted(entry.via), "; first accepted ", instant(entry.accepted)]],
      ["Document hash", entry.sha256 && [h("code", toHex(entry.sha256)), !document && "; the document was not checked"]],
      ["Anchored hash", entry.anchored && [h("code", toHex(entry.anchored)), "; the log has only the hash, not the content"]],
      ["Root", entry.root && h("code", toHex(entry.root))],
      ["Covers", entry.root && `The first ${entries(entry.size)}`]),
    source("The entry as JSON", entry.canonical),
    document && source("The document as JSON", document.canonical));
  const neighbour = (label, i) => i >= 0 && i < checkpoint.size && h("a.button.quiet", { href: to.entry(i) }, label);
  const pager = h("nav.pager", { "aria-label": "Entries" }, neighbour("Previous entry", index - 1), neighbour("Next entry", index + 1));
  return {
    title,
    content: [
      heading("Log", title),
      verdict("included", "passed", "In the log", `An inclusion proof shows this entry in a signed log of ${entries(checkpoint.size)}.`),
      columns([details, pathSection(inclusion), pager], checkPanel(report, ...(document ? ["content"] : []), "witnessed", "audit")),
    ],
  };
}
