// The cosignatures of a node's witnesses, fetched and verified.

import { parseWitnessKey, verifyCheckpoint, verifyCosignature } from "../verify/checkpoint.js";
import { examine } from "../verify/report.js";
import * as api from "./api.js";

/**
 * readWitnesses examines the node's checkpoint. Its value is the witnesses that
 * the node lists, each with an outcome of its own unless it has yet to cosign.
 */
export function readWitnesses(log) {
  return examine(["checkpoint", "consistency"], async (report) => {
    await log.latest(report);
    const { witnesses } = await api.status();
    return Promise.all(witnesses.map(async (w) => ({ ...w, outcome: w.size > 0 ? await readCosignature(log, w.vkey) : undefined })));
  });
}

// The size and the time are those that were signed, not those of the status.
function readCosignature(log, vkey) {
  return examine(["cosignature"], (report) =>
    report.check("cosignature", async () => {
      const witness = await parseWitnessKey(vkey);
      const checkpoint = await verifyCheckpoint(await api.cosignedCheckpoint(vkey), await log.key());
      await log.hold(checkpoint, 0);
      return { size: checkpoint.size, time: await verifyCosignature(checkpoint, witness) };
    }),
  );
}
