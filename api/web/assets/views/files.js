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
    ` signed this manifest, which expires ${fromNow(expires)}. Files cannot show that it is still the current one.`],
  expired: ({ expires }) => ["warning", "Expired", `This manifest was signed and logged, but expired ${fromNow(expires)}.`],
  not_yet_valid: () => ["warning", "Not yet valid", "This manifest was signed and logged, but is dated ahead of this device's clock."],
};

// These outlive the view, so that they can be verified again under another key.
const held = { manifest: undefined, proof: undefined };

/** takeFiles keeps each file as the manifest or the proof, by what it starts with. */
export async function takeFiles(files) {
  for (const file of Array.from(files)) {
    // A folder cannot be read, and fails as an empty file does.
    const bytes = new Uint8Array(await file.slice(0, MAX_FILE + 1).arrayBuffer().catch(() => []));
    // Letters alone, so that neither the encoding nor a byte-order mark matters.
    const start = String.fromCharCode(...bytes.subarray(0, 256)).replace(/[^a-z]/g, "");
    held[start.startsWith("csporgtlog") || file.name.endsWith(".tlog-proof") ? "proof" : "manifest"] = { name: file.name, bytes };
  }
}

export async function filesView({ log, refresh }) {
  const { manifest, proof } = held;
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
  report.omit("consistency", "the node is not asked");
  const checks = checkPanel(report, "superseded", "witnessed");
  if (error) return [failure(error), checks];

  const { entry, index, checkpoint } = value.inclusion;
  const logged = [instant(entry.time), ` · entry ${number(index)} of `, quoted(checkpoint.origin)];
  const { withheld } = grantOf(value.manifest, entry);
  return [
    verdict(value.state, ...VERDICTS[value.state](value.manifest)),
    withheld.length > 0 && verdict("withheld", "warning",
      `${counted(withheld.length, "listed entity is", "listed entities are")} withheld`,
      "This proof shows that the key speaks only for those listed as granted. A later entry may have granted more."),
    columns([manifestSection(value.manifest, entry, logged), pathSection(value.inclusion)], checks),
  ];
}
