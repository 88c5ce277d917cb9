// A saved manifest and its proof, verified without a request to the node.

import { checkPanel, failure, verdict } from "../ui/checks.js";
import { keyBytes, manifestSection } from "../ui/documents.js";
import { h } from "../ui/dom.js";
import { counted, fromNow, instant, number } from "../ui/format.js";
import { code, columns, facts, heading, quoted } from "../ui/parts.js";
import { pathSection } from "../ui/path.js";
import { grantOf } from "../verify/grants.js";
import { verifyFiles } from "../verify/proof.js";
import { demand, examine } from "../verify/report.js";
import { fromDate } from "../verify/syntax.js";

const MAX_FILE = 8 << 20; // the largest manifest, indented and in UTF-16
const CHECKS = ["form", "checkpoint", "inclusion", "leaf", "signature", "chain", "expiry"];

const VERDICTS = {
  valid: ({ key, expires }) => ["passed", "Signed and logged", "Key ", keyBytes(key.bytes),
    ` signed this manifest, which expires ${fromNow(expires)}. Saved files cannot show whether it is still the current manifest.`],
  expired: ({ expires }) => ["warning", "Expired", `This manifest was signed and logged, but expired ${fromNow(expires)}.`],
  not_yet_valid: () => ["warning", "Not yet valid", "This manifest was signed and logged, but is dated ahead of this device's clock."],
};

// The files are kept outside the view, so that they can be verified again after the log key changes.
const chosen = { manifest: undefined, proof: undefined };

/** takeFiles stores each file as the manifest or as the proof, depending on its first bytes and its extension. */
export async function takeFiles(files) {
  for (const file of Array.from(files)) {
    // A dropped folder cannot be read, and is treated as an empty file.
    const bytes = new Uint8Array(await file.slice(0, MAX_FILE + 1).arrayBuffer().catch(() => []));
    // Only letters are compared, so that neither the encoding nor a byte-order mark matters.
    const start = String.fromCharCode(...bytes.subarray(0, 256)).replace(/[^a-z]/g, "");
    chosen[start.startsWith("csporgtlog") || file.name.endsWith(".tlog-proof") ? "proof" : "manifest"] = { name: file.name, bytes };
  }
}

export async function filesView({ log, refresh }) {
  const { manifest, proof } = chosen;
  const choose = ({ target }) => takeFiles(target.files).then(refresh);
  const slot = (file) => (file ? code(file.name) : h("span.muted", "None yet"));
  const lead = ["Check a manifest and its proof, as ", h("code", "fednode resolve URI --save FILE"),
    " writes them. They do not leave your device."];
  const zone = h("div.dropzone",
    h("div",
      h("p", "Drop both files on this page, or"),
      h("label.button", "Choose files", h("input.unseen", { type: "file", multiple: "", onchange: choose }))),
    facts(["Manifest", slot(manifest)], ["Proof", slot(proof)]));
  const outcome = manifest && proof && (await result(manifest, proof, log));
  return { title: "Verify files", content: [heading(undefined, "Verify files", lead), zone, outcome] };
}

async function result(manifest, proof, log) {
  const { report, value, error } = await examine(CHECKS, async (report) => {
    demand(Math.max(manifest.bytes.length, proof.bytes.length) <= MAX_FILE, "too_large", "a file is over 8 MiB");
    return verifyFiles({ manifest: manifest.bytes, proof: proof.bytes }, await log.key(), fromDate(Date.now()), report);
  });
  report.omit("consistency", "this view sends no request to the node");
  const checks = checkPanel(report, "superseded", "witnessed");
  if (error) return [failure(error), checks];

  const { entry, index, checkpoint } = value.inclusion;
  const logged = [instant(entry.time), ` · entry ${number(index)} of `, quoted(checkpoint.origin)];
  const { withheld } = grantOf(value.manifest, entry);
  return [
    verdict(value.state, ...VERDICTS[value.state](value.manifest)),
    withheld.length > 0 && verdict("withheld", "warning",
      `${counted(withheld.length, "listed entity is", "listed entities are")} withheld`,
      "This proof shows that the key is valid only for the entities listed as granted. A later entry may have granted more."),
    columns([manifestSection(value.manifest, entry, logged), pathSection(value.inclusion)], checks),
  ];
}
