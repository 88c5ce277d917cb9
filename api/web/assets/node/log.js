// A node's log, as seen under one key for the life of the page.

import { toHex } from "../verify/bytes.js";
import { parseLogKey, verifyCheckpoint } from "../verify/checkpoint.js";
import { verifyConsistency } from "../verify/merkle.js";
import { describeCheckpoint, parseProof, verifyProof } from "../verify/proof.js";
import { demand, Refusal, Report } from "../verify/report.js";
import * as api from "./api.js";

/** A Log holds the node to the newest checkpoint that it has shown. */
export class Log {
  #key;
  #newest = { size: 0 };
  #consistent = new Set(); // checkpoints known to be of the same history as the newest
  #fork;
  #queue = Promise.resolve();

  constructor(vkey) {
    this.vkey = vkey;
  }

  key() {
    return (this.#key ??= parseLogKey(this.vkey));
  }

  /** size is the largest that the node has shown. */
  get size() {
    return this.#newest.size;
  }

  /** fork is the refusal, if the node has failed to show one history. Nothing more is then taken from it. */
  get fork() {
    return this.#fork;
  }

  /** latest fetches and verifies the node's present checkpoint. */
  async latest(report) {
    const [key, floor] = [await this.key(), this.size];
    const note = await api.checkpoint();
    const checkpoint = await report.check("checkpoint", () => verifyCheckpoint(note, key), describeCheckpoint);
    await this.hold(checkpoint, floor, report);
    return checkpoint;
  }

  /** prove fetches and verifies the proof of an entry. */
  async prove(index, report = new Report()) {
    const [key, floor] = [await this.key(), this.size];
    const source = await api.proof(index);
    const proof = await report.check("form", () => {
      const parsed = parseProof(source);
      demand(parsed.index === index, "bad_reply", `the proof is that of entry ${parsed.index}`);
      return parsed;
    });
    const inclusion = await verifyProof(proof, key, report);
    await this.hold(inclusion.checkpoint, floor, report);
    return inclusion;
  }

  /**
   * hold checks a verified checkpoint against the newest, and keeps the larger.
   * The floor is the size that was known when it was asked for: a reply may be
   * older than one that overtook it, but no older than that.
   */
  hold(checkpoint, floor, report = new Report()) {
    // One at a time, or two forks could each be checked against their common past.
    const turn = this.#queue.then(() => this.#admit(checkpoint, floor));
    this.#queue = turn.catch(() => {});
    const explain = () => (this.#consistent.size > 1 ? "by a consistency proof" : "it has seen no other yet");
    return report.check("consistency", () => turn, explain);
  }

  async #admit(checkpoint, floor) {
    if (this.#fork) throw this.#fork;
    demand(checkpoint.size >= floor, "log_shrank", `the log had ${floor} entries, and now shows ${checkpoint.size}`);
    const id = `${checkpoint.size} ${toHex(checkpoint.root)}`;
    if (this.#consistent.has(id)) return;

    const [older, newer] = [this.#newest, checkpoint].sort((a, b) => a.size - b.size);
    if (older.size > 0) {
      const hashes = older.size === newer.size ? [] : await api.consistency(older.size, newer.size);
      await verifyConsistency(older, newer, hashes).catch((error) => {
        if (error instanceof Refusal) this.#fork = error;
        throw error;
      });
    }
    this.#newest = newer;
    this.#consistent.add(id);
  }
}
