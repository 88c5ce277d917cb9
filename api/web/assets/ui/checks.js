// Verdicts, and the lines that they rest on.

import { Refusal } from "../verify/report.js";
import { h, svg } from "./dom.js";
import { sentence } from "./format.js";

const CLAIMS = {
  form: "The evidence is well formed",
  checkpoint: "The log key signed the checkpoint",
  consistency: "The log agrees with all this page has seen",
  root: "The lookup's root is in the log",
  lookup: "That root leads to this answer",
  current: "That root covers the whole log",
  inclusion: "The entry is in the log",
  entries: "These entries are in the log",
  leaf: "The entry records this document",
  granted: "The entry grants it this entity",
  signature: "The manifest's own key signed it",
  chain: "Its rotation links hold together",
  expiry: "It is in date",
  revoker: "The right key signed the revocation",
  cosignature: "The witness cosigned this log",
  // The page never makes these.
  disputes: "No dispute is left out",
  audit: "The node kept every rule",
  witnessed: "Others see the same log",
  superseded: "No later manifest or revocation exists",
  content: "The document is valid and current",
  witnessKeys: "The witnesses are who the node says",
};

const LIMITS = {
  disputes: "nothing proves the node's list of disputes",
  audit: "that takes an audit of the whole log",
  witnessed: "this view demands no cosignature",
  superseded: "files cannot show that; look the entity up",
  content: "being logged does not show that; look its subject up",
  witnessKeys: "their keys came from the node; compare each with its operator's",
};

const STATES = { passed: "Passed", failed: "Failed", unmade: "Not checked" };

const GLYPHS = {
  passed: "M6 10.4l2.7 2.7 5.3-6",
  failed: "M7 7l6 6m0-6l-6 6",
  unmade: "M7 10h6",
  warning: "M10 5.8v5m0 3.2v.1",
  neutral: "M10 6.5a3.5 3.5 0 1 0 .01 0",
};

function icon(state) {
  return svg(`svg.icon.${state}`, { viewBox: "0 0 20 20", "aria-hidden": "true" },
    svg("circle", { cx: 10, cy: 10, r: 9 }),
    svg("path", { d: GLYPHS[state] }));
}

/** checkLines lists a report. A line's state is in words too, not in colour alone. */
export function checkLines(lines) {
  return h("ul.checks", Array.from(lines, ([name, { state, detail }]) =>
    h("li", { "data-check": name, "data-state": state },
      icon(state),
      h("div",
        h(state === "passed" ? "span.unseen" : "span.state", `${STATES[state]}: `),
        CLAIMS[name],
        detail && h("small", sentence(detail))))));
}

/** checkPanel shows a report, and then the limits of the view. */
export function checkPanel(report, ...limits) {
  const unmade = limits.map((name) => [name, { state: "unmade", detail: LIMITS[name] }]);
  return h("section.panel", h("h2", "Checks in this browser"), checkLines([...report.lines, ...unmade]));
}

/** verdict is a view's answer. The tone is a check's state, "warning" or "neutral". */
export function verdict(name, tone, title, ...explanation) {
  return h(`div.verdict.${tone}`, { "data-verdict": name }, icon(tone), h("div", h("strong", title), h("p", explanation)));
}

/** failure is the verdict where there is no answer. */
export function failure(error) {
  if (!(error instanceof Refusal)) return verdict("unchecked", "unmade", "Could not be verified", sentence(error.message));
  const title = error.code === "lookup_stale" ? "Out of date, so not verified" : "Not verified";
  return verdict("failed", "failed", title, sentence(error.message), " ", h("code", error.code));
}
