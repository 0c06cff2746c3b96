// Hashes a counter's identity into its digest. Digests are part of Redis format 1 (docs/redis-format.md), so their
// values must not change. They are not cached: among thousands of callers, a look-up costs as much as the hash.
import crypto from 'node:crypto';

/** A digest keeps this many base64url characters of the hash, which is 132 bits. */
const DIGEST_CHARACTERS = 22;

/** Puts the length in front of the bytes, so that no part can run into the next, whatever bytes it holds. */
export function part(bytes: string): string {
  return `${bytes.length}:${bytes}`;
}

// `crypto.hash` is about twice as fast as `createHash`, but needs Node 20.12.
export const sha256: (data: Buffer) => string =
  typeof crypto.hash === 'function'
    ? (data) => crypto.hash('sha256', data, 'base64url')
    : (data) => crypto.createHash('sha256').update(data).digest('base64url');

/**
 * The bytes to hash are put together in `scratch`, and `views[n]` caches a view of its first n bytes. Both are reused
 * because making a buffer costs half as much as a hash.
 */
const scratch = Buffer.allocUnsafeSlow(512);
const views = new Array<Buffer | undefined>(scratch.length + 1);
const LONGEST_LENGTH = '262144:'.length;
let headInScratch = '';

function copy(bytes: string, start: number): number {
  for (let i = 0; i < bytes.length; i++) scratch[start + i] = bytes.charCodeAt(i);
  return start + bytes.length;
}

/** Returns the digest of `head` followed by the values, each with its length in front. */
export function digestOf(head: string, values: readonly string[]): string {
  let room = scratch.length - head.length;
  for (const value of values) room -= LONGEST_LENGTH + value.length;
  if (room < 0) return sha256(Buffer.from(head + values.map(part).join(''), 'latin1')).slice(0, DIGEST_CHARACTERS);

  // Consecutive calls tend to match the same rule, so its head is often in the buffer already.
  if (head !== headInScratch) scratch.write((headInScratch = head), 'latin1');
  let end = head.length;
  for (const value of values) end = copy(value, copy(':', copy(`${value.length}`, end)));
  return sha256((views[end] ??= scratch.subarray(0, end))).slice(0, DIGEST_CHARACTERS);
}
