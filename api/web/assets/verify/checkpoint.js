// C2SP signed notes: the keys of logs and witnesses, checkpoints and cosignatures.
//
//   node.example.org/log
//   3
//   <base64 of the root hash>
//
//   — node.example.org/log <base64 of the key's id and the signature>

import { equal, fromBase64, toBigInt, toHex, utf8 } from "./bytes.js";
import { checkKey, isSigned, sha256 } from "./crypto.js";
import { demand, Unsupported } from "./report.js";
import { decimal, members, reading, SECOND, want } from "./syntax.js";

// The first byte of a key says what it signs.
const LOG_KEY = 1;
const WITNESS_KEY = 4;

const MAX_SIGNATURES = 100;
const LAST_SECOND = 253402300799n; // of the year 9999

const KEY = /^([^\p{White_Space}+]+)\+([0-9a-f]{8})\+(.+)$/u;
const SIGNATURE = /^— ([^\p{White_Space}+]+) (.+)$/u;

/** parseLogKey reads a vkey, "origin+id+key". */
export async function parseLogKey(vkey) {
  const key = await parseKey(vkey);
  demand(key.type === LOG_KEY, "invalid_key", "the key is not the Ed25519 key of a log");
  return key;
}

export async function parseWitnessKey(vkey) {
  const key = await parseKey(vkey);
  demand(key.type !== LOG_KEY, "invalid_key", "the key is a log key, not a witness key");
  if (key.type !== WITNESS_KEY) throw new Unsupported("this page checks only Ed25519 cosignatures");
  return key;
}

async function parseKey(vkey) {
  const [, name, id, encoded] = KEY.exec(vkey) ?? [];
  demand(name, "invalid_key", "the key is not of the form name+id+key");
  const typed = reading("invalid_key", () => members({ key: encoded }).get("key", readKeyBytes));
  const digest = await sha256(utf8(`${name}\n`), typed);
  demand(toHex(digest).startsWith(id), "invalid_key", "the key does not match its id");
  return { name, id: digest.slice(0, 4), type: typed[0], bytes: typed.slice(1) };
}

function readKeyBytes(encoded) {
  const typed = fromBase64(encoded);
  if (typed[0] === LOG_KEY || typed[0] === WITNESS_KEY) {
    want(typed.length === 33, "is not 32 bytes long");
    checkKey(typed.slice(1));
  }
  return typed;
}

/** verifyCheckpoint checks the signature and the origin. It ignores other signatures. */
export async function verifyCheckpoint(text, key) {
  const note = reading("checkpoint_invalid", () => parseNote(text));
  const signature = signatureBy(note, key);
  demand(signature, "checkpoint_invalid", "the checkpoint has no signature by this key");
  demand(await isSigned(key.bytes, utf8(note.body), signature), "checkpoint_invalid", "the checkpoint's signature is wrong");

  const [origin, size = "", root = ""] = note.body.split("\n");
  demand(origin === key.name, "checkpoint_invalid", "the checkpoint's origin is not the key's name");
  return reading("checkpoint_invalid", () => {
    const { get } = members({ size, root });
    return { origin, size: get("size", decimal), root: get("root", (line) => fromBase64(line, 32)), note };
  });
}

/** verifyCosignature returns the time at which a witness cosigned a verified checkpoint. */
export async function verifyCosignature({ note }, key) {
  const stamped = signatureBy(note, key);
  demand(stamped?.length === 8 + 64, "not_cosigned", "the checkpoint has no cosignature by this witness");
  const seconds = toBigInt(stamped.slice(0, 8));
  const message = utf8(`cosignature/v1\ntime ${seconds}\n${note.body}`);
  const isGood = seconds <= LAST_SECOND && (await isSigned(key.bytes, message, stamped.slice(8)));
  demand(isGood, "not_cosigned", "the cosignature is wrong");
  return seconds * SECOND;
}

function parseNote(text) {
  const blank = text.lastIndexOf("\n\n");
  // eslint-disable-next-line no-control-regex -- a note may have no control character but the newline
  want(blank >= 0 && text.endsWith("\n") && !/[\0-\t\v-\x1f]/.test(text), "the checkpoint is not a signed note");
  const lines = text.slice(blank + 2, -1).split("\n");
  want(lines.length <= MAX_SIGNATURES, "the checkpoint has too many signatures");
  return { body: text.slice(0, blank + 1), signatures: lines.map(parseSignature) };
}

function parseSignature(line) {
  const [, name, encoded = ""] = SIGNATURE.exec(line) ?? [];
  const bytes = members({ signature: encoded }).get("signature", fromBase64);
  want(bytes.length > 4, "the checkpoint has a malformed signature line");
  return { name, id: bytes.slice(0, 4), bytes: bytes.slice(4) };
}

function signatureBy(note, key) {
  return note.signatures.find(({ name, id }) => name === key.name && equal(id, key.id))?.bytes;
}
