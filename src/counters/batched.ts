import { setTimeout as sleep } from 'node:timers/promises';
import type { Claim } from './claim.js';
import type { Clock } from './clock.js';
import type { Counter } from './counter.js';
import type { Store, SyncItem } from './store.js';
import { SyncSchedule } from './sync-schedule.js';
import { Changes, SyncState } from './sync-state.js';

/** A smaller change of the store's clock is noise in the estimate of it. */
const CLOCK_NOISE_MS = 2;
/** A larger one is a step, after which an end of period worked out before it means nothing. */
const CLOCK_STEP_MS = 1000;
/** How long a flush at shutdown waits for a store that is away. */
const SHUTDOWN_PATIENCE_MS = 2000;

/**
 * Keeps counters in the process in step with the store. Such a counter's queue is the last state seen in the store,
 * plus the changes in flight, plus those not yet sent. Its times are on the store's clock, so that hits keep their
 * expiry however late they arrive, and fall into the same slices here and there.
 *
 * It also carries a strict rule's hits to the store, when they were counted here during an outage.
 */
export class BatchedTier {
  private readonly schedule: SyncSchedule;
  private sequence = 0;
  private countersInFlight = 0;
  private planned: 'urgently' | 'this turn' | undefined;
  private draining = false;

  constructor(
    private readonly store: Store,
    private readonly clock: Clock,
    private readonly batchSize: number,
    private readonly maxBacklog: number,
  ) {
    this.schedule = new SyncSchedule(clock, (urgent) => this.sendSoon(urgent));
    // At once, so that hits counted during an outage reach the store ahead of the next strict call.
    store.onAvailable(() => this.send());
  }

  get lagMs(): number {
    return this.schedule.lagMs;
  }

  adopt(counter: Counter): void {
    counter.sync ??= new SyncState();
  }

  /** Drops what has expired, and returns the time on the counter's clock. */
  age(counter: Counter): number {
    const monotonicMs = this.clock.monotonicMs();
    const sync = counter.sync!;
    if (Math.abs(this.store.clockOffsetMs - sync.offsetMs) > CLOCK_NOISE_MS) this.followClock(counter, monotonicMs);
    const nowMs = monotonicMs + sync.offsetMs;
    counter.expire(nowMs, counter.window);
    sync.unsent?.expire(nowMs, counter.window);
    sync.unconfirmed?.expire(nowMs, counter.window);
    return nowMs;
  }

  charged(counter: Counter, hits: number, expiresAtMs: number): void {
    (counter.sync!.unsent ??= new Changes()).add(expiresAtMs, hits, counter.window);
  }

  refunded(counter: Counter, hits: number, untilMs: number): void {
    const unsent = (counter.sync!.unsent ??= new Changes());
    unsent.refunded = Math.min(unsent.refunded + unsent.refund(hits), Number.MAX_SAFE_INTEGER);
    unsent.refundUntilMs = untilMs;
  }

  /** A refused call is use too: it is how this replica comes to learn of refunds made elsewhere. */
  used(counter: Counter, { policy, limit }: Claim): void {
    const sync = counter.sync!;
    sync.used = true;
    sync.syncMs = policy.syncMs;
    sync.driftHits = Math.max(1, Math.floor(policy.maxDrift * limit));
    if (!sync.inFlight) this.plan(counter);
  }

  /** An evicted counter's hits still go to the store, unless keeping them for that could fill the memory. */
  forget(counter: Counter): void {
    const sync = counter.sync!;
    if (sync.inFlight) return;
    const keep = sync.pending > 0 && this.store.available && this.schedule.backlog < this.maxBacklog;
    if (keep) this.schedule.syncBy(counter, -Infinity);
    else this.schedule.remove(counter);
  }

  /** Sends all that is pending now, and from here on every hit as it comes. */
  drain(): void {
    this.draining = true;
    for (const counter of this.schedule.waiting()) {
      if (counter.sync!.pending > 0) this.schedule.hurry(counter);
      else this.schedule.remove(counter);
    }
  }

  /** Drains and stops. Resolves to the number of counters whose changes could not be delivered. */
  async close(withinMs: number): Promise<number> {
    this.drain();
    const startMs = this.clock.monotonicMs();
    while (this.schedule.backlog + this.countersInFlight > 0) {
      const patienceMs = this.store.available ? withinMs : Math.min(withinMs, SHUTDOWN_PATIENCE_MS);
      if (this.clock.monotonicMs() - startMs >= patienceMs) break;
      await sleep(5);
    }
    this.schedule.stop();
    return this.countersInFlight + this.schedule.waiting().filter(({ sync }) => sync!.pending > 0).length;
  }

  private plan(counter: Counter): void {
    const sync = counter.sync!;
    if ((sync.unsent?.size ?? 0) >= (this.draining ? 1 : sync.driftHits)) this.schedule.hurry(counter);
    else this.schedule.syncBy(counter, sync.syncedAtMs + sync.syncMs);
  }

  /** Moves the counter's times onto the store's clock as it is now known, so that a step frees and blocks nobody. */
  private followClock(counter: Counter, monotonicMs: number): void {
    const sync = counter.sync!;
    const { window } = counter;
    const beforeMs = monotonicMs + sync.offsetMs;
    const stepMs = this.store.clockOffsetMs - sync.offsetMs;
    sync.offsetMs = this.store.clockOffsetMs;
    if (window.kind !== 'sliding' && Math.abs(stepMs) < CLOCK_STEP_MS) return;
    for (const queue of [counter, sync.unsent, sync.unconfirmed]) {
      queue?.expire(beforeMs, window);
      queue?.move((atMs) => (window.kind === 'sliding' ? atMs + stepMs : window.expiryOf(beforeMs + stepMs)), window);
    }
  }

  /**
   * Counters that fall due in one turn of the event loop travel together. Urgent ones leave ahead of that turn's
   * answers, so that the store's reply tends to be back before the callers are.
   */
  private sendSoon(urgent: boolean): void {
    if (this.planned === 'urgently' || (this.planned && !urgent)) return;
    this.planned = urgent ? 'urgently' : 'this turn';
    (urgent ? queueMicrotask : setImmediate)(() => {
      this.planned = undefined;
      this.send();
    });
  }

  /** No more than one batch's worth is in flight, since strict calls wait behind it in the store. */
  private send(): void {
    if (!this.store.available) return;
    const counters = this.schedule.take(this.batchSize - this.countersInFlight);
    if (counters.length === 0) return;
    this.countersInFlight += counters.length;
    void this.store
      .sync(counters.map((counter) => this.depart(counter)))
      .catch(() => undefined)
      .then((states) => {
        this.countersInFlight -= counters.length;
        counters.forEach((counter, index) => {
          counter.sync!.inFlight = false;
          if (states) this.arrive(counter, states[index]);
          else this.schedule.hurry(counter);
        });
        if (this.schedule.backlog > 0) this.sendSoon(false);
      });
  }

  private depart(counter: Counter): SyncItem {
    this.age(counter);
    const sync = counter.sync!;
    sync.inFlight = true;
    // A repeat leaves the counter used and its view old, so that what has gathered behind it follows at once.
    if (sync.unconfirmed === undefined || sync.unconfirmed.size === 0) {
      sync.unconfirmed = sync.unsent?.size ? sync.unsent : undefined;
      if (sync.unconfirmed) sync.unconfirmed.sequence = ++this.sequence;
      sync.unsent = undefined;
      sync.used = false;
      sync.syncedAtMs = this.clock.monotonicMs();
    } else sync.syncedAtMs = -Infinity;
    return { digest: counter.digest, window: counter.window, changes: sync.unconfirmed };
  }

  private arrive(counter: Counter, entries: readonly number[] | undefined): void {
    // The key holds something else. The counter goes on in the process, and tries again when it is next used.
    if (entries === undefined) return;
    const sync = counter.sync!;
    this.age(counter);
    sync.unconfirmed = undefined;
    counter.clear();
    counter.addAll(entries, counter.window);
    if (sync.unsent) {
      counter.refund(sync.unsent.refunded);
      counter.addAll(sync.unsent.entries, counter.window);
    }
    if (sync.used) this.plan(counter);
  }
}
