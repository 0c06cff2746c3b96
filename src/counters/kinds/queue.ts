// The state of the counters in the process, which the kinds of limit work on.
import { EntryPool } from './entry-pool.js';

/**
 * A queue of (expiresAt, hits) entries, given as the number of its head entry in the pool. The head is part of a ring:
 * its next entry is the oldest, its previous entry is the newest, and its own hits field holds the total. The total
 * saturates at 2^53 - 1, so it is always exact.
 */
export type Queue = number;

export class Queues {
  readonly pool = new EntryPool();

  create(): Queue {
    return this.pool.insert(0, 0, 0);
  }

  destroy(queue: Queue): void {
    this.clear(queue);
    this.pool.remove(queue);
  }

  total(queue: Queue): number {
    return this.pool.hits(queue);
  }

  /** Returns the queue's entries as a flat list of (expiresAtMs, hits) pairs, oldest first. */
  entries(queue: Queue): number[] {
    const { pool } = this;
    const entries: number[] = [];
    for (let at = pool.next(queue); at !== queue; at = pool.next(at)) entries.push(pool.expiry(at), pool.hits(at));
    return entries;
  }

  clear(queue: Queue): void {
    while (this.pool.next(queue) !== queue) this.pool.remove(this.pool.next(queue));
    this.pool.setHits(queue, 0);
  }

  /**
   * Drops the newest entries until what is left is the start of `entries`, and returns how many numbers of `entries` that
   * is. Two starts count as the same if they end in the same entry and have the same total, so older entries are not
   * read. Entries that expired by `nowMs` must have left the queue.
   */
  keepCommonStart(queue: Queue, entries: readonly number[], nowMs: number): number {
    const { pool } = this;
    let [end, total] = [entries.length, 0];
    for (let at = 0; at < end; at += 2) if (entries[at]! > nowMs) total += entries[at + 1]!;
    for (let newest: number; (newest = pool.previous(queue)) !== queue && end > 0 && entries[end - 2]! > nowMs;) {
      const laterByMs = pool.expiry(newest) - entries[end - 2]!;
      if (laterByMs === 0 && pool.hits(newest) === entries[end - 1] && this.total(queue) === total) return end;
      if (laterByMs >= 0) this.drop(queue, newest);
      else total -= entries[(end -= 2) + 1]!;
    }
    this.clear(queue);
    return 0;
  }

  /** Removes one entry, and returns its hits. */
  drop(queue: Queue, entry: number): number {
    const hits = this.pool.hits(entry);
    this.pool.setHits(queue, this.pool.hits(queue) - hits);
    this.pool.remove(entry);
    return hits;
  }
}
