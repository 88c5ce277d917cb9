// The log's entries, fetched and verified.

import { parseEntry, readDocument, splitBundle } from "../verify/entry.js";
import { verifySubtree } from "../verify/merkle.js";
import { examine } from "../verify/report.js";
import * as api from "./api.js";

// A page that finds too few wanted entries ends here, and the next goes on.
const MAX_BUNDLES = 4;

/**
 * listEntries examines up to limit wanted entries below the index before, newest
 * first. Its value is {checkpoint, rows, next}, where next is the following
 * page's before, or 0.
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

// A bundle is a subtree on the path of its first entry, so one proof serves for all of it.
async function readBundle(log, n) {
  const start = n * api.BUNDLE_SIZE;
  const { checkpoint, path } = await log.prove(start);
  const width = Math.min(api.BUNDLE_SIZE, checkpoint.size - start);
  const leaves = splitBundle(await api.bundle(n, width));
  const covered = Array.from({ length: width }, (_, i) => leaves[i] ?? []);
  await verifySubtree(covered, start, path);
  return { start, leaves: covered };
}

/** readEntry examines one entry. Its value is the inclusion and, if the entry names one, the document. */
export function readEntry(log, index) {
  return examine(["form", "checkpoint", "inclusion", "consistency"], async (report) => {
    const inclusion = await log.prove(index, report);
    const { entry } = inclusion;
    if (!entry.sha256) return { inclusion };
    const document = await report.check("leaf", async () => readDocument(entry, await api.document(entry.sha256)));
    return { inclusion, document };
  });
}
