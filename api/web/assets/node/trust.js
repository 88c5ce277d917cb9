// Which log key the page checks against: the reader's, or else the one that
// the node gives. Only the key form calls chooseKey, so no link can set one.

import { parseLogKey } from "../verify/checkpoint.js";
import * as api from "./api.js";
import { Log } from "./log.js";

// Nodes behind one proxy share an origin, and so a storage.
const ITEM = `fednode.vkey ${location.pathname}`;

const logs = new Map(); // by key, so that a change of key and back forgets nothing
let description;
let unsaved; // the reader's key, where the browser refuses storage

/** describeNode asks the node who it is, once. */
export async function describeNode() {
  return (description ??= await api.description());
}

/** currentTrust returns {log, isReaders}. A stored key that is broken fails each check; nothing falls back. */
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

/** chooseKey has the page check against vkey from now on, unless that is no log key. */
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
