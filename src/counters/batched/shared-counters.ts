// The state of the counters in the process that the store also has: all batched ones, and some strict ones.
import type { Claim, StoreAnswer } from '../claim.js';
import { addEntries } from '../kinds/kind.js';
import type { Counter, CounterTable } from '../memory/table.js';
import type { Changes, Layout, Slot } from '../store.js';
import { CLOCK_NOISE_MS, moveChanges, moveEntries } from './clock-step.js';
import { addedHitsOf, type Flush } from './flush.js';
import { InFlight } from './in-flight.js';
import { Unsent } from './unsent.js';

/** A queue with fewer entries than this is always made anew. */
const LONG_QUEUE = 8;

/**
 * A shared counter's queue is the replica's view of it: the last state seen in the store, plus the changes in flight,
 * plus the changes not yet sent. Its times are on the store's clock, so that hits keep their expiry however late they
 * arrive, and fall into the same slices of the window in the process and in the store.
 */
export class SharedCounters {
  readonly unsent: Unsent;
  readonly inFlight: InFlight;

  // These arrays are extra columns of the counter table, indexed by row.
  private readonly isShared: Uint8Array;
  private readonly slot: Uint16Array;
  /** How far the counter's times are ahead of the monotonic clock. */
  private readonly offsetMs: Float64Array;
  /** When the store last sent the counter's whole queue, on the monotonic clock, or -Infinity if it never has. */
  private readonly seenAtMs: Float64Array;

  constructor(
    private readonly table: CounterTable,
    private readonly layout: Layout,
  ) {
    const rows = table.capacity + 1;
    this.unsent = new Unsent(table);
    this.inFlight = new InFlight(table.capacity);
    this.isShared = new Uint8Array(rows);
    this.slot = new Uint16Array(rows);
    this.offsetMs = new Float64Array(rows);
    this.seenAtMs = new Float64Array(rows);
  }

  has(counter: Counter): boolean {
    return this.isShared[counter] !== 0;
  }

  add(counter: Counter, { digest, window }: Claim): void {
    this.isShared[counter] = 1;
    this.seenAtMs[counter] = -Infinity;
    const empty = this.table.usageOf(counter) === 0;
    const slot = (this.slot[counter] = this.layout.slotOf(digest, window));
    this.offsetMs[counter] = empty ? this.layout.clockOffsetMs(slot) : 0;
  }

  remove(counter: Counter): void {
    this.unsent.take(counter);
    this.inFlight.forget(counter);
    this.isShared[counter] = 0;
  }

  slotOf(counter: Counter): Slot {
    return this.slot[counter]!;
  }

  isReachable(counter: Counter): boolean {
    return this.layout.reaches(this.slot[counter]!);
  }

  /** Returns the time since the store last sent the counter's whole queue, which is Infinity if it never has. */
  viewAgeMs(counter: Counter, monotonicMs: number): number {
    return this.has(counter) ? monotonicMs - this.seenAtMs[counter]! : Infinity;
  }

  /** Returns the hits in the counter's queue that this replica has added and the store has not confirmed. */
  unconfirmed(counter: Counter, monotonicMs: number): number {
    const sent = this.inFlight.of(counter);
    const unsent = this.unsent.added(counter);
    if (sent === undefined) return unsent;
    return unsent + Math.max(0, sent.ahead) + (sent.flush ? addedHitsOf(sent.flush, monotonicMs) : 0);
  }

  /** Drops what has expired, and returns the time on the counter's clock. */
  age(counter: Counter, monotonicMs: number): number {
    const byMs = this.layout.clockOffsetMs(this.slot[counter]!) - this.offsetMs[counter]!;
    if (Math.abs(byMs) > CLOCK_NOISE_MS) this.followClock(counter, monotonicMs, byMs);
    const nowMs = monotonicMs + this.offsetMs[counter]!;
    this.table.windowOf(counter).expire(this.table.queues, this.table.queue[counter]!, nowMs);
    this.unsent.expire(counter, nowMs);
    return nowMs;
  }

  /** Makes the counter's queue anew from the entries that the store has, and the changes that it has yet to get. */
  seeEntries(counter: Counter, entries: readonly number[], monotonicMs: number): void {
    const { queues } = this.table;
    const [window, queue] = [this.table.windowOf(counter), this.table.queue[counter]!];
    const nowMs = this.age(counter, monotonicMs);
    const sent = this.inFlight.of(counter);
    this.seenAtMs[counter] = monotonicMs;
    // Mostly only the newest entries have changed, and the older ones of a long queue are not in the processor's cache.
    if (entries.length < 2 * LONG_QUEUE) queues.clear(queue);
    addEntries(window, queues, queue, entries.slice(queues.keepCommonStart(queue, entries, nowMs)));
    this.apply(counter, sent?.flush?.changes);
    if (sent !== undefined) this.addOrRefund(counter, sent.ahead, window.expiryOf(nowMs));
    this.apply(counter, this.unsent.peek(counter));
  }

  /** Brings the counter's total in line with the store's. At most `mostNew` hits are added, as the newest. */
  seeUsage(counter: Counter, { usage, newestMs }: StoreAnswer, mostNew: number, monotonicMs: number): void {
    const sent = this.inFlight.of(counter);
    const flushed = sent?.flush ? addedHitsOf(sent.flush, monotonicMs) : 0;
    const refunded = (sent?.flush?.changes?.refunded ?? 0) + (this.unsent.refundOf(counter)?.hits ?? 0);
    const total = Math.max(0, usage - refunded) + flushed + (sent?.ahead ?? 0) + this.unsent.added(counter);
    this.addOrRefund(counter, Math.min(mostNew, total - this.table.usageOf(counter)), newestMs);
  }

  /** Moves the counter's unsent changes into a flush. */
  takeFlush(counter: Counter, dueAtMs: number): Flush {
    const { table } = this;
    return {
      counter,
      generation: table.generation[counter]!,
      digest: table.digestOf(counter),
      window: table.windowOf(counter),
      slot: this.slot[counter]!,
      changes: this.unsent.take(counter),
      sequence: 0,
      offsetMs: this.offsetMs[counter]!,
      dueAtMs,
    };
  }

  private addOrRefund(counter: Counter, hits: number, expiresAtMs: number): void {
    const { queues, queue } = this.table;
    if (hits > 0) this.table.windowOf(counter).add(queues, queue[counter]!, expiresAtMs, hits);
    else if (hits < 0) this.table.windowOf(counter).refund(queues, queue[counter]!, -hits);
  }

  private apply(counter: Counter, changes: Changes | undefined): void {
    if (changes === undefined) return;
    this.addOrRefund(counter, -changes.refunded, 0);
    addEntries(this.table.windowOf(counter), this.table.queues, this.table.queue[counter]!, changes.entries);
  }

  private followClock(counter: Counter, monotonicMs: number, byMs: number): void {
    const { queues } = this.table;
    const window = this.table.windowOf(counter);
    const queue = this.table.queue[counter]!;
    const step = { beforeMs: monotonicMs + this.offsetMs[counter]!, byMs };
    this.offsetMs[counter]! += byMs;
    const entries = moveEntries(queues.entries(queue), step, window);
    queues.clear(queue);
    addEntries(window, queues, queue, entries);
    const changes = this.unsent.take(counter);
    if (changes) this.unsent.putBack(counter, moveChanges(changes, step, window));
  }
}
