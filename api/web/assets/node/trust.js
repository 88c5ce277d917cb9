// Chooses the log key that the page verifies against: the one that the user entered, or else
// the one from the node. Only the key form calls chooseKey, so a link cannot set the key.

import { parseLogKey } from "../verify/checkpoint.js";
import * as api from "./api.js";
import { Log } from "./log.js";

// Nodes behind one proxy share an origin, and so share localStorage. The path keeps their keys apart.
const ITEM = `fednode.vkey ${location.pathname}`;

const logs = new Map(); // by log key, so that switching to another key and back keeps the checkpoints seen
let description;
let unsaved; // the user's key, if the browser blocks localStorage

/** describeNode fetches the node's id and log key, and caches them. */
export async function describeNode() {
  return (description ??= await api.description());
}

/**
 * currentTrust returns {log, isReaders}, where isReaders means that the user entered the key.
 * If the stored key is invalid, every check fails. The page does not fall back to the node's key.
 */
export async function currentTrust() {
  const chosen = readersKey();
  const vkey = chosen ?? (await describeNode()).vkey;
  if (!logs.has(vkey)) logs.set(vkey, new Log(vkey));
  return { log: logs.get(vkey), isReaders: chosen !== undefined };
}

function readersKey() {
  try {
    return unsaved ?? localStorage.getItem(ITEM) ?? undefined;
  } catch {
    return undefined;
  }
}

export const isKeySaved = () => unsaved === undefined;

/** chooseKey makes the page verify against vkey from now on. It throws if vkey is not a valid log key. */
export async function chooseKey(vkey) {
  await parseLogKey(vkey);
  try {
    localStorage.setItem(ITEM, vkey);
    unsaved = undefined;
  } catch {
    unsaved = vkey;
  }
}

export function forgetKey() {
  unsaved = undefined;
  if (readersKey() !== undefined) localStorage.removeItem(ITEM);
}

/** onKeyChange calls back when another tab has changed the key. */
export function onKeyChange(callback) {
  addEventListener("storage", ({ key }) => {
    if (key === ITEM || key === null) callback();
  });
}
