// The log's Merkle tree (RFC 6962). A node is {start, end, hash}: the subtree of
// the entries from start up to end. Sizes may exceed 2^32, so the code avoids bit shifts.

import { equal } from "./bytes.js";
import { sha256 } from "./crypto.js";
import { demand } from "./report.js";

const hashLeaf = (leaf) => sha256([0], leaf);
const hashChildren = (left, right) => sha256([1], left, right);

/** leftSize is how many of a subtree's entries are on its left: the largest power of two below size. */
function leftSize(size) {
  let left = 1;
  while (left * 2 < size) left *= 2;
  return left;
}

/** siblingsOf returns the subtrees beside an entry's path, from the leaf up. */
function siblingsOf(index, size) {
  const siblings = [];
  for (let start = 0, end = size; end - start > 1; ) {
    const middle = start + leftSize(end - start);
    siblings.unshift(index < middle ? { start: middle, end } : { start, end: middle });
    [start, end] = index < middle ? [start, middle] : [middle, end];
  }
  return siblings;
}

async function join(a, b) {
  const [left, right] = a.start < b.start ? [a, b] : [b, a];
  return { start: left.start, end: right.end, hash: await hashChildren(left.hash, right.hash) };
}

/**
 * verifyInclusion checks that hashes lead from a leaf to a checkpoint's root. It
 * returns the path's nodes from the leaf up, each but the root with its sibling.
 */
export async function verifyInclusion(leaf, index, hashes, { size, root }) {
  const siblings = siblingsOf(index, size);
  demand(index < size && hashes.length === siblings.length, "inclusion_invalid", `the path does not fit entry ${index} of ${size}`);
  const path = [{ start: index, end: index + 1, hash: await hashLeaf(leaf) }];
  for (const [i, range] of siblings.entries()) {
    path[i].sibling = { ...range, hash: hashes[i] };
    path.push(await join(path[i], path[i].sibling));
  }
  demand(equal(path.at(-1).hash, root), "inclusion_invalid", `the path does not lead from entry ${index} to the checkpoint's root`);
  return path;
}

/** verifySubtree checks that leaves, which begin at the index start, hash to one node of a verified path. */
export async function verifySubtree(leaves, start, path) {
  const node = path.find((n) => n.start === start && n.end === start + leaves.length);
  const isCovered = node && equal(await hashTree(leaves), node.hash);
  demand(isCovered, "inclusion_invalid", `the entries from ${start} on do not match the checkpoint`);
}

async function hashTree(leaves) {
  if (leaves.length === 1) return hashLeaf(leaves[0]);
  const middle = leftSize(leaves.length);
  return hashChildren(...(await Promise.all([hashTree(leaves.slice(0, middle)), hashTree(leaves.slice(middle))])));
}

/** verifyConsistency checks a consistency proof: that the older checkpoint's log is a prefix of the newer one's. */
export async function verifyConsistency(older, newer, hashes) {
  const isConsistent = older.size === newer.size ? equal(older.root, newer.root) : await extend(older, newer, hashes);
  demand(isConsistent, "log_inconsistent", `the log of ${newer.size} entries was not shown to extend the one of ${older.size}`);
}

// The proof is the path of the largest subtree that ends where the older log
// does. The siblings on its left give the older root, and all of them the newer.
async function extend(older, newer, hashes) {
  const all = siblingsOf(older.size - 1, newer.size);
  const siblings = all.slice(all.findIndex(({ start }) => start >= older.size));
  const isWholeOlderLog = siblings.every(({ start }) => start >= older.size);
  const [first, ...rest] = isWholeOlderLog ? [older.root, ...hashes] : hashes;
  if (rest.length !== siblings.length) return false;

  let [olderRoot, newerRoot] = [first, first];
  for (const [i, hash] of rest.entries()) {
    const isLeft = siblings[i].start < older.size;
    if (isLeft) olderRoot = await hashChildren(hash, olderRoot);
    newerRoot = await (isLeft ? hashChildren(hash, newerRoot) : hashChildren(newerRoot, hash));
  }
  return equal(olderRoot, older.root) && equal(newerRoot, newer.root);
}
