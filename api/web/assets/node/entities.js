// What a node says of an entity, fetched and verified.

import { matchEntry, PUBLISHED, REVOKED } from "../verify/entry.js";
import { History } from "../verify/history.js";
import { verifyLookup } from "../verify/lookup.js";
import { checkAccepted, judgeManifest } from "../verify/manifest.js";
import { describeInclusion, parseProof, verifyProof } from "../verify/proof.js";
import { demand, examine } from "../verify/report.js";
import { fromDate, toDate } from "../verify/syntax.js";
import * as api from "./api.js";

const HISTORY_PAGE = 50;

const LOOKUP_CHECKS = ["form", "checkpoint", "consistency", "root", "lookup", "current"];
const MANIFEST_CHECKS = ["signature", "chain", "expiry"];

/**
 * resolve examines a lookup. Its value is {state, root, reach}, and unless the
 * state is "absent", a manifest or a revocation and its inclusion.
 */
export function resolve(log, entity) {
  return examine(LOOKUP_CHECKS, async (report) => {
    const answer = await currentAnswer(log, entity, report);
    const { manifest, revocation } = answer;
    if (!manifest && !revocation) return { ...answer, state: "absent" };

    report.plan("inclusion", "leaf", ...(manifest ? MANIFEST_CHECKS : []));
    const inclusion = await report.check("inclusion", () => proveDocument(log, answer), describeInclusion);
    await report.check("leaf", async () => {
      await matchEntry(inclusion.entry, manifest ? PUBLISHED : REVOKED, manifest ?? revocation);
      if (manifest) checkAccepted(manifest, inclusion.entry);
    });
    if (revocation) report.omit("revoker", "a lookup does not show whose keys may sign; the key history checks that");
    const state = manifest ? await judgeManifest(manifest, fromDate(Date.now()), report) : "revoked";
    return { ...answer, inclusion, state };
  });
}

async function currentAnswer(log, entity, report) {
  const ask = async (size) => {
    report.plan(...LOOKUP_CHECKS); // what has passed so far was another reply
    const answer = await verifyLookup(await api.lookup(entity, size), entity, await log.key(), report);
    await log.hold(answer.root.checkpoint, size, report);
    return answer;
  };
  await log.latest(report);
  let answer = await ask(log.size);
  // On a busy node there are entries past any root. The next one covers them.
  const known = log.size;
  if (answer.reach < known) answer = await ask(known);
  const asOf = `the root of ${toDate(answer.root.entry.time).toISOString()} is good for ${answer.reach} entries`;
  const checkReach = () => demand(answer.reach >= known, "lookup_stale", `${asOf}, but the log has ${log.size}`);
  await report.check("current", checkReach, () => `the log had ${known} entries when it was asked`);
  return answer;
}

async function proveDocument(log, { documentProof, root }) {
  const inclusion = await verifyProof(parseProof(documentProof), await log.key());
  await log.hold(inclusion.checkpoint, 0);
  demand(inclusion.index < root.entry.size, "lookup_invalid", "the root names a document that was logged after it");
  return inclusion;
}

/**
 * readHistory yields an entity's verified steps as {steps, isLast, isSettled}, a
 * page at a time. A page with an error is the last, and has the steps before it.
 * The events below the root of answer must lead to that answer, and isSettled
 * means that they have.
 */
export async function* readHistory(log, entity, answer) {
  const history = new History(entity);
  let isSettled = false;
  const settle = () => {
    demand(isSettled || history.head === answer.inclusion?.index, "lookup_invalid", "the history does not lead to the answer of the lookup");
    isSettled = true;
  };
  for (let from = 0; from !== undefined; ) {
    const steps = [];
    try {
      const floor = log.size;
      const { events, next } = await historyPage(entity, from);
      demand(events.length > 0 || next === undefined, "bad_reply", "the node sent an empty page");
      for (const event of events) {
        const inclusion = await verifyProof(parseProof(event.proof), await log.key());
        await log.hold(inclusion.checkpoint, floor);
        if (inclusion.index >= answer.root.entry.size) settle();
        steps.push(await history.add(inclusion, event.document));
      }
      from = next;
      if (next === undefined) settle();
    } catch (error) {
      return yield { steps, error, isLast: true };
    }
    yield { steps, isSettled, isLast: from === undefined };
  }
}

async function historyPage(entity, from) {
  try {
    return await api.history(entity, from, HISTORY_PAGE);
  } catch (error) {
    if (error.status === 404 && from === 0) return { events: [] };
    throw error;
  }
}
