// Verdicts, and the lists of checks behind them.

import { Refusal } from "../verify/report.js";
import { h, svg } from "./dom.js";
import { sentence } from "./format.js";

const CLAIMS = {
  form: "The proof and its data are well formed",
  checkpoint: "The log key signed the checkpoint",
  consistency: "The checkpoint is consistent with those seen earlier",
  root: "The lookup root is in the log",
  lookup: "The lookup root proves this answer",
  current: "The lookup root covers the whole log",
  inclusion: "The entry is in the log",
  entries: "These entries are in the log",
  leaf: "The entry records this document",
  granted: "The entry grants this entity to the manifest",
  signature: "The manifest is signed by its own key",
  chain: "The manifest's rotation links form a valid chain",
  expiry: "The manifest is within its validity period",
  revoker: "The right key signed the revocation",
  cosignature: "The witness cosigned this log",
  // The page never makes the checks below. LIMITS says why.
  disputes: "The list of disputes is complete",
  audit: "The node followed every rule",
  witnessed: "Others see the same log (no split view)",
  superseded: "No later manifest or revocation exists",
  content: "The document is valid and current",
  witnessKeys: "The witness keys are genuine",
};

const LIMITS = {
  disputes: "the node's list of disputes comes with no proof",
  audit: "this needs an audit of the whole log",
  witnessed: "this view does not require a witness's cosignature",
  superseded: "saved files cannot show this; look the entity up",
  content: "an inclusion proof does not show this; look up the entry's subject",
  witnessKeys: "the keys came from the node; confirm each one with the witness's operator",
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

/** checkLines lists the checks of a report. Each state is also given in words, so that it does not depend on colour. */
export function checkLines(lines) {
  return h("ul.checks", Array.from(lines, ([name, { state, detail }]) =>
    h("li", { "data-check": name, "data-state": state },
      icon(state),
      h("div",
        h(state === "passed" ? "span.unseen" : "span.state", `${STATES[state]}: `),
        CLAIMS[name],
        detail && h("small", sentence(detail))))));
}

/** checkPanel shows a report, followed by the checks that the view never makes. */
export function checkPanel(report, ...limits) {
  const unmade = limits.map((name) => [name, { state: "unmade", detail: LIMITS[name] }]);
  return h("section.panel", h("h2", "Checks in this browser"), checkLines([...report.lines, ...unmade]));
}

/** verdict is a view's answer. The tone is a check's state, "warning" or "neutral". */
export function verdict(name, tone, title, ...explanation) {
  return h(`div.verdict.${tone}`, { "data-verdict": name }, icon(tone), h("div", h("strong", title), h("p", explanation)));
}

/** failure is the verdict that replaces the answer when a check failed or could not be made. */
export function failure(error) {
  if (!(error instanceof Refusal)) return verdict("unchecked", "unmade", "Could not be verified", sentence(error.message));
  const title = error.code === "lookup_stale" ? "Out of date, so not verified" : "Not verified";
  return verdict("failed", "failed", title, sentence(error.message), " ", h("code", error.code));
}
