import { randomInt } from 'node:crypto';
import { sumOf } from '../../collections/totals.js';
import { LF, STAR } from './frames.js';
import { ReplyFramer } from './reply-framer.js';

// KEYS can give millions of names, and an object for each would take twenty times their size.

const SLICE_ELEMENTS = 4096;
const FNV_PRIME = 16_777_619;

/** The elements of all these arrays in one, each once. */
export function distinctOf(lists: readonly Buffer[]): Buffer {
  const all = Buffer.concat(lists.map(bodyOf));
  // A hash table of where the kept elements begin. They are moved to the front of `all`.
  const starts = new Int32Array(2 * sumOf(lists, lengthOf)).fill(-1);
  const [framer, seed] = [new ReplyFramer(), randomInt(2 ** 31)];
  let [count, size] = [0, 0];
  for (let at = 0, end; at < all.length; at = end) {
    end = framer.scan(all, at);
    let hash = seed;
    for (let next = at; next < end; next++) hash = Math.imul(hash ^ (all[next] ?? 0), FNV_PRIME);
    let place = (hash >>> 0) % starts.length;
    let start;
    while ((start = starts[place] ?? -1) >= 0) {
      if (all.compare(all, start, start + end - at, at, end) === 0) break;
      place = (place + 1) % starts.length;
    }
    if (start >= 0) continue;
    all.copyWithin(size, at, end);
    starts[place] = size;
    size += end - at;
    count++;
  }
  return listOf(count, [all.subarray(0, size)]);
}

/** For an edit that treats each element of an array by itself. It gets any other frame whole. */
export function editInSlices(list: Buffer, edit: (list: Buffer) => Buffer): Buffer {
  if (list[0] !== STAR) return edit(list);
  const [body, framer] = [bodyOf(list), new ReplyFramer()];
  const slices: Buffer[] = [];
  for (let at = 0; at < body.length;) {
    const start = at;
    let count = 0;
    for (; count < SLICE_ELEMENTS && at < body.length; count++) at = framer.scan(body, at);
    slices.push(edit(listOf(count, [body.subarray(start, at)])));
  }
  return listOf(sumOf(slices, lengthOf), slices.map(bodyOf));
}

function lengthOf(list: Buffer): number {
  return parseInt(list.toString('latin1', 1, list.indexOf(LF)), 10);
}

function bodyOf(list: Buffer): Buffer {
  return list.subarray(list.indexOf(LF) + 1);
}

function listOf(length: number, bodies: readonly Buffer[]): Buffer {
  return Buffer.concat([Buffer.from(`*${length}\r\n`), ...bodies]);
}
