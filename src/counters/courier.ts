import { setTimeout as sleep } from 'node:timers/promises';
import { CLOCK_NOISE_MS, moveChanges } from './clock-step.js';
import type { Clock } from './clock.js';
import type { Changes, Store, SyncItem } from './store.js';
import type { Counter } from './table.js';

/** One counter on its way to the store. It is whole in itself, so it outlives the counter's eviction. */
export interface Flush extends SyncItem {
  readonly counter: Counter;
  readonly generation: number;
  changes: Changes | undefined;
  sequence: number;
  /** How far its times are ahead of the monotonic clock. */
  offsetMs: number;
}

export interface Sender {
  readonly hasDue: boolean;
  nextFlush(urgent: boolean, monotonicMs: number): Flush | undefined;
  delivered(flush: Flush, entries: readonly number[] | undefined, monotonicMs: number): void;
}

/** Beyond this many, the changes of evicted counters are dropped rather than fill the memory. */
const MAX_EVICTED = 20_000;
/** How long a flush at shutdown waits for a store that is away. */
const SHUTDOWN_PATIENCE_MS = 2000;

function sizeOf({ changes }: Flush): number {
  return changes?.entries.reduce((sum, number, index) => sum + (index % 2) * number, changes.refunded) ?? 0;
}

/** Carries flushes to the store in batches, and repeats those that fail until they are confirmed. */
export class Courier {
  failedSinceMs = Infinity;
  /** In the order of their sequence numbers. They go first, since the store ignores a number below one it has seen. */
  private failed: Flush[] = [];
  private readonly evicted: Flush[] = [];
  private readonly batchesInFlight = new Set<readonly Flush[]>();
  private flushesInFlight = 0;
  private sequence = 0;
  private planned: 'urgently' | 'this turn' | undefined;

  constructor(
    private readonly store: Store,
    private readonly clock: Clock,
    private readonly batchSize: number,
    private readonly sender: Sender,
  ) {
    // At once, so that hits counted during an outage reach the store ahead of the next strict call.
    store.onAvailable(() => this.send());
  }

  carryLater(flush: Flush): void {
    if (this.evicted.length < MAX_EVICTED) this.evicted.push(flush);
    this.sendSoon(false);
  }

  /**
   * Counters that fall due in one turn of the event loop travel together. Urgent ones leave ahead of that turn's
   * answers, so that the store's reply tends to be back before the callers are.
   */
  sendSoon(urgent: boolean): void {
    if (this.planned === 'urgently' || (this.planned && !urgent)) return;
    this.planned = urgent ? 'urgently' : 'this turn';
    (urgent ? queueMicrotask : setImmediate)(() => {
      this.planned = undefined;
      this.send();
    });
  }

  /** Waits until nothing is left to carry. Resolves to the hits and refunds that it still has when time is up. */
  async finish(withinMs: number): Promise<number> {
    const startMs = this.clock.monotonicMs();
    while (this.flushesInFlight > 0 || this.hasWork) {
      const patienceMs = this.store.available ? withinMs : Math.min(withinMs, SHUTDOWN_PATIENCE_MS);
      if (this.clock.monotonicMs() - startMs >= patienceMs) break;
      await sleep(5);
    }
    return [this.failed, this.evicted, ...this.batchesInFlight].flat().reduce((sum, flush) => sum + sizeOf(flush), 0);
  }

  private get hasWork(): boolean {
    return this.failed.length > 0 || this.evicted.length > 0 || this.sender.hasDue;
  }

  /** No more than one batch's worth is in flight, since strict calls wait behind it in the store. */
  private send(): void {
    if (!this.store.available) return;
    const { sender } = this;
    const nowMs = this.clock.monotonicMs();
    const room = this.batchSize - this.flushesInFlight;
    const batch = this.failed.splice(0, room);
    if (this.failed.length === 0) this.failedSinceMs = Infinity;
    while (batch.length < room) {
      const flush = sender.nextFlush(true, nowMs) ?? this.evicted.pop() ?? sender.nextFlush(false, nowMs);
      if (flush === undefined) break;
      flush.sequence = ++this.sequence;
      batch.push(flush);
    }
    if (batch.length === 0) return;
    for (const flush of batch) this.followClock(flush, nowMs);

    this.batchesInFlight.add(batch);
    this.flushesInFlight += batch.length;
    this.store.sync(batch).then(
      (states) => this.landed(batch, states),
      () => this.landed(batch, undefined),
    );
  }

  private landed(batch: readonly Flush[], states: readonly (readonly number[] | undefined)[] | undefined): void {
    const nowMs = this.clock.monotonicMs();
    this.batchesInFlight.delete(batch);
    this.flushesInFlight -= batch.length;
    if (states) batch.forEach((flush, index) => this.sender.delivered(flush, states[index], nowMs));
    else {
      this.failed = [...this.failed, ...batch].sort((a, b) => a.sequence - b.sequence);
      this.failedSinceMs = Math.min(this.failedSinceMs, nowMs);
    }
    if (this.hasWork) this.sendSoon(false);
  }

  private followClock(flush: Flush, monotonicMs: number): void {
    const byMs = this.store.clockOffsetMs - flush.offsetMs;
    if (flush.changes === undefined || Math.abs(byMs) <= CLOCK_NOISE_MS) return;
    flush.changes = moveChanges(flush.changes, { beforeMs: monotonicMs + flush.offsetMs, byMs }, flush.window);
    flush.offsetMs = this.store.clockOffsetMs;
  }
}
