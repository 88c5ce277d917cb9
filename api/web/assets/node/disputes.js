// @ts-check
// The open disputes that a node lists. Nothing here is verified, and a node can hide one.

import { count, nonEmpty, orNull, text, time, want } from "../verify/syntax.js";
import * as api from "./api.js";

/**
 * @typedef {object} Dispute
 * @property {number} id
 * @property {bigint} time
 * @property {string} subject The authority that it is about.
 * @property {string} peer The id of the peer that the dispute is with, or "" if it is with a publisher.
 * @property {string} code
 * @property {string} detail
 */

/**
 * readDisputes fetches a page of open disputes, oldest first. A subject selects the disputes
 * about that entity and about the authority that holds it.
 * @param {{subject?: string, from?: number, limit: number}} query
 * @returns {Promise<{disputes: Dispute[], next?: number}>}
 */
export async function readDisputes({ subject = "", from = 0, limit }) {
  const { get } = await api.getObject("v1/federation/conflicts", { ...(subject && { subject }), open: true, from, limit });
  const next = get("next", orNull(count));
  want(next === undefined || next > from, "does not come after the current page", "next");
  return { disputes: get("conflicts", api.pageOf(readDispute)), next };
}

/**
 * @param {{get: (name: string, read: Function) => any}} conflict
 * @returns {Dispute}
 */
function readDispute({ get }) {
  return {
    id: get("id", count),
    time: get("time", time),
    subject: get("subject", nonEmpty),
    peer: get("node_id", text),
    code: get("code", text),
    detail: get("detail", text),
  };
}
