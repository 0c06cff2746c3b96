// The counter's arithmetic. redis/lua/counter.lua is its twin, and a property test holds the two together.
import type { Window } from './window.js';

/**
 * Hits whose expiry falls into the same 1/64 of the window share an entry, which takes the later expiry. So a queue
 * has at most 65 entries whatever the limit, no hit is forgotten early, and none is kept more than W/64 too long.
 */
const SLICES = 64;

function sliceOf(expiresAtMs: number, window: Window): number {
  return Math.floor((expiresAtMs * SLICES) / window.lengthMs);
}

export class HitQueue {
  /** Pairs of (expiresAtMs, hits), oldest first. */
  entries: number[] = [];
  /** The sum of the hits. It saturates at 2^53 - 1, so it is always exact. */
  total = 0;

  /** Drops what has expired. After a clock has stepped back, it also brings every expiry to within one window. */
  expire(nowMs: number, window: Window): void {
    const { entries } = this;
    let gone = 0;
    while (gone < entries.length && entries[gone]! <= nowMs) {
      this.total -= entries[gone + 1]!;
      gone += 2;
    }
    if (gone > 0) entries.splice(0, gone);

    const horizonMs = nowMs + window.longestMs;
    if (entries.length > 0 && entries[entries.length - 2]! > horizonMs) {
      this.move((expiresAtMs) => Math.min(expiresAtMs, horizonMs), window);
    }
  }

  add(expiresAtMs: number, cost: number, window: Window): void {
    const hits = Math.min(cost, Number.MAX_SAFE_INTEGER - this.total);
    if (hits === 0) return;
    this.total += hits;
    const { entries } = this;
    if (entries.length === 0) {
      // Most counters never get a second entry, and a literal is allocated with no room to grow.
      this.entries = [expiresAtMs, hits];
      return;
    }
    const slice = sliceOf(expiresAtMs, window);
    let at = entries.length;
    while (at > 0 && sliceOf(entries[at - 2]!, window) > slice) at -= 2;
    if (at > 0 && sliceOf(entries[at - 2]!, window) === slice) {
      entries[at - 2] = Math.max(entries[at - 2]!, expiresAtMs);
      entries[at - 1]! += hits;
    } else if (at === entries.length) entries.push(expiresAtMs, hits);
    else entries.splice(at, 0, expiresAtMs, hits);
  }

  addAll(entries: readonly number[], window: Window): void {
    for (let at = 0; at < entries.length; at += 2) this.add(entries[at]!, entries[at + 1]!, window);
  }

  clear(): void {
    this.entries = [];
    this.total = 0;
  }

  /** Gives every entry a new expiry. */
  move(to: (expiresAtMs: number) => number, window: Window): void {
    const { entries } = this;
    this.clear();
    for (let at = 0; at < entries.length; at += 2) this.add(to(entries[at]!), entries[at + 1]!, window);
  }

  /** Takes hits out, newest first. Returns how many of them it did not have. */
  refund(hits: number): number {
    const { entries } = this;
    let left = hits;
    while (left > 0 && entries.length > 0) {
      const newest = entries[entries.length - 1]!;
      const taken = Math.min(left, newest);
      if (taken === newest) entries.length -= 2;
      else entries[entries.length - 1] = newest - taken;
      this.total -= taken;
      left -= taken;
    }
    return left;
  }

  /** The wait until `need` more hits fit under `limit`, or the window's length if they never can. */
  waitForRoomMs(need: number, limit: number, nowMs: number, window: Window): number {
    if (need > limit) return window.lengthMs;
    const { entries } = this;
    let excess = this.total - (limit - need);
    let untilMs = nowMs;
    for (let at = 0; excess > 0; at += 2) {
      untilMs = entries[at]!;
      excess -= entries[at + 1]!;
    }
    return untilMs - nowMs;
  }

  /** The wait until the oldest entry expires. With none, a window that has an end gives the wait until then. */
  waitForResetMs(nowMs: number, window: Window): number {
    if (this.entries.length > 0) return this.entries[0]! - nowMs;
    return window.kind === 'sliding' ? 0 : window.expiryOf(nowMs) - nowMs;
  }
}
