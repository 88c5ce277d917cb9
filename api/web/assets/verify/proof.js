// Inclusion proofs in the C2SP tlog-proof format. The "extra" line contains the leaf.
//
//   c2sp.org/tlog-proof@v1
//   extra <base64 of the leaf>
//   index 2
//   <base64 of each hash from the leaf's sibling up>
//
//   <the checkpoint>

import { fromBase64, fromFile, utf8 } from "./bytes.js";
import { verifyCheckpoint } from "./checkpoint.js";
import { matchEntry, parseEntry, PUBLISHED } from "./entry.js";
import { parse } from "./json.js";
import { checkLifetime, judgeManifest, parseManifest } from "./manifest.js";
import { verifyInclusion } from "./merkle.js";
import { Report } from "./report.js";
import { decimal, listOf, members, reading, want } from "./syntax.js";

const MAX_LINE = 65535;
const PROOF = /^c2sp\.org\/tlog-proof@v1\nextra (\S+)\nindex (\S+)\n([^]*?)(?<=\n)\n([^]+)$/;

/** parseProof parses a proof. It tolerates changed line endings and trailing spaces, which editors may introduce. */
export function parseProof(source) {
  return reading("malformed_proof", () => {
    const lines = source.split(/\r\n?|\n/).map((line) => line.replace(/(?<![ \t])[ \t]+$/, ""));
    want(lines.every((line) => utf8(line).length <= MAX_LINE), "the proof has a line that is too long");
    const trimmed = lines.join("\n").replace(/^[ \t\n]+|(?<!\n)\n+$/g, "");
    const [, extra, index, path, note] = PROOF.exec(trimmed) ?? [];
    want(note, "the text is not a proof with a leaf, an index and a checkpoint");
    const { get } = members({ extra, index, path: path.split("\n").slice(0, -1) });
    return {
      leaf: get("extra", fromBase64),
      index: get("index", decimal),
      hashes: get("path", listOf((line) => fromBase64(line, 32), Infinity)),
      note: `${note}\n`,
    };
  });
}

/**
 * verifyProof checks a parsed proof under a log's key, and returns {entry, index,
 * checkpoint, path}. It reports two checks: "checkpoint", and the inclusion proof under the given name.
 */
export async function verifyProof({ leaf, index, hashes, note }, key, report = new Report(), name = "inclusion") {
  const checkpoint = await report.check("checkpoint", () => verifyCheckpoint(note, key), describeCheckpoint);
  const include = async () => {
    const path = await verifyInclusion(leaf, index, hashes, checkpoint);
    return { entry: parseEntry(leaf), index, checkpoint, path };
  };
  return report.check(name, include, describeInclusion);
}

export const describeCheckpoint = ({ size }) => `its origin is the key's name, and its size is ${size}`;

export const describeInclusion = ({ index, checkpoint }) => `entry ${index}, in a log of ${checkpoint.size}`;

/** parseManifestFile reads a manifest as fednode verify does. */
export function parseManifestFile(bytes) {
  const manifest = parseManifest(parse(reading("malformed_json", () => fromFile(bytes))));
  checkLifetime(manifest);
  return manifest;
}

/** verifyFiles checks the bytes of a saved manifest and its proof. It needs no node. */
export async function verifyFiles(files, key, now, report) {
  const { manifest, proof } = await report.check("form", () => ({
    manifest: parseManifestFile(files.manifest),
    proof: parseProof(reading("malformed_proof", () => fromFile(files.proof))),
  }));
  const inclusion = await verifyProof(proof, key, report);
  await report.check("leaf", () => matchEntry(inclusion.entry, PUBLISHED, manifest));
  return { manifest, inclusion, state: await judgeManifest(manifest, now, report) };
}
