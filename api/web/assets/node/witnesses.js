// The cosignatures of a node's witnesses, fetched and verified.

import { parseWitnessKey, verifyCheckpoint, verifyCosignature } from "../verify/checkpoint.js";
import { examine } from "../verify/report.js";
import * as api from "./api.js";

/**
 * readWitnesses verifies the node's checkpoint. The result's value lists the node's witnesses.
 * Each has the outcome of verifying its cosignature, unless it has not cosigned yet.
 */
export function readWitnesses(log) {
  return examine(["checkpoint", "consistency"], async (report) => {
    await log.latest(report);
    const { witnesses } = await api.status();
    return Promise.all(witnesses.map(async (w) => ({ ...w, outcome: w.size > 0 ? await readCosignature(log, w.vkey) : undefined })));
  });
}

// The size and the time come from the cosigned checkpoint, not from the node's unsigned status.
function readCosignature(log, vkey) {
  return examine(["cosignature"], (report) =>
    report.check("cosignature", async () => {
      const witness = await parseWitnessKey(vkey);
      const checkpoint = await verifyCheckpoint(await api.cosignedCheckpoint(vkey), await log.key());
      await log.checkConsistency(checkpoint, 0);
      return { size: checkpoint.size, time: await verifyCosignature(checkpoint, witness) };
    }),
  );
}
