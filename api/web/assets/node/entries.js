// The log's entries, fetched and verified.

import { hasParser, parseEntry, readDocument, splitBundle } from "../verify/entry.js";
import { verifySubtree } from "../verify/merkle.js";
import { examine } from "../verify/report.js";
import * as api from "./api.js";

// A page stops after this many bundles, even if the filter has matched too few entries. The next page continues from there.
const MAX_BUNDLES = 4;

/**
 * listEntries fetches and verifies up to limit entries that isWanted accepts, newest first,
 * starting below the index before. The result's value is {checkpoint, rows, next}, where
 * next is the value of before for the following page, or 0 if there is none.
 */
export function listEntries(log, { before = Infinity, limit, isWanted }) {
  return examine(["checkpoint", "consistency", "entries"], async (report) => {
    const checkpoint = await log.latest(report);
    const page = await report.check("entries", () => readBack(log, Math.min(before, checkpoint.size), limit, isWanted));
    return { checkpoint, ...page };
  });
}

async function readBack(log, next, limit, isWanted) {
  const rows = [];
  for (let bundles = 0; next > 0 && rows.length < limit && bundles < MAX_BUNDLES; bundles++) {
    const { start, leaves } = await readBundle(log, Math.floor((next - 1) / api.BUNDLE_SIZE));
    while (next > start && rows.length < limit) {
      const entry = parseEntry(leaves[--next - start]);
      if (isWanted(entry)) rows.push({ index: next, entry });
    }
  }
  return { rows, next };
}

// A bundle is a subtree on the Merkle path of its first entry, so that entry's inclusion proof verifies the whole bundle.
async function readBundle(log, n) {
  const start = n * api.BUNDLE_SIZE;
  const { checkpoint, path } = await log.prove(start);
  const width = Math.min(api.BUNDLE_SIZE, checkpoint.size - start);
  const leaves = splitBundle(await api.bundle(n, width));
  const covered = Array.from({ length: width }, (_, i) => leaves[i] ?? []);
  await verifySubtree(covered, start, path);
  return { start, leaves: covered };
}

/**
 * readEntry fetches and verifies one entry. The result's value has the inclusion proof, and the
 * entry's document if it has one that this page can parse. Any other document is not fetched,
 * and is reported as not checked.
 */
export function readEntry(log, index) {
  return examine(["form", "checkpoint", "inclusion", "consistency"], async (report) => {
    const inclusion = await log.prove(index, report);
    const { entry } = inclusion;
    if (!entry.sha256) return { inclusion };
    if (!hasParser(entry)) {
      report.omit("leaf", "this page cannot read this type of document, so the document was not checked");
      return { inclusion };
    }
    const document = await report.check("leaf", async () => readDocument(entry, await api.document(entry.sha256)));
    return { inclusion, document };
  });
}
