import type { Clock } from './clock.js';
import type { Counter } from './counter.js';

/** Counters that fall due within one tick travel together, up to this much early. */
const TICK_MS = 25;

/** Which counters to sync next. A counter waits in one place at most, and an idle one in none. */
export class SyncSchedule {
  /** Those whose accuracy is at stake go before those that are merely due. */
  private readonly urgent = new Set<Counter>();
  private readonly due = new Set<Counter>();
  private readonly laterByTick = new Map<number, Set<Counter>>();
  private tick = 0;
  private timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly clock: Clock,
    private readonly onDue: (urgent: boolean) => void,
  ) {}

  /** How many are due. */
  get backlog(): number {
    return this.urgent.size + this.due.size;
  }

  /** How long the counter at the front has been due. */
  get lagMs(): number {
    const nowMs = this.clock.monotonicMs();
    const [[urgent], [due]] = [this.urgent, this.due];
    return nowMs - Math.min(nowMs, urgent?.sync!.dueAtMs ?? nowMs, due?.sync!.dueAtMs ?? nowMs);
  }

  hurry(counter: Counter): void {
    const sync = counter.sync!;
    if (sync.waitingIn === this.urgent) return;
    this.place(counter, this.urgent, this.clock.monotonicMs());
    this.onDue(true);
  }

  /** Has the counter synced by this time on the monotonic clock, or earlier if it already waits for that. */
  syncBy(counter: Counter, dueAtMs: number): void {
    const sync = counter.sync!;
    if (sync.waitingIn === this.urgent || sync.waitingIn === this.due) return;
    if (sync.waitingIn !== undefined && sync.dueAtMs <= dueAtMs) return;
    const nowMs = this.clock.monotonicMs();
    const tickNow = Math.floor(nowMs / TICK_MS);
    const tick = Math.floor(dueAtMs / TICK_MS);
    if (tick <= tickNow) {
      this.place(counter, this.due, nowMs);
      this.onDue(false);
      return;
    }
    let later = this.laterByTick.get(tick);
    if (!later) this.laterByTick.set(tick, (later = new Set()));
    this.place(counter, later, dueAtMs);
    if (this.timer !== undefined) return;
    this.tick = tickNow;
    this.timer = setInterval(() => this.advance(), TICK_MS).unref();
  }

  remove(counter: Counter): void {
    const sync = counter.sync!;
    sync.waitingIn?.delete(counter);
    sync.waitingIn = undefined;
  }

  /** Takes out up to `count` of those that are due. */
  take(count: number): Counter[] {
    const taken: Counter[] = [];
    for (const waiting of [this.urgent, this.due]) {
      for (const counter of waiting) {
        if (taken.length >= count) return taken;
        this.remove(counter);
        taken.push(counter);
      }
    }
    return taken;
  }

  /** Every counter that waits, due or not. */
  waiting(): Counter[] {
    return [this.urgent, this.due, ...this.laterByTick.values()].flatMap((waiting) => [...waiting]);
  }

  stop(): void {
    clearInterval(this.timer);
    this.timer = undefined;
  }

  private place(counter: Counter, waiting: Set<Counter>, dueAtMs: number): void {
    const sync = counter.sync!;
    sync.dueAtMs = sync.waitingIn === undefined ? dueAtMs : Math.min(sync.dueAtMs, dueAtMs);
    sync.waitingIn?.delete(counter);
    sync.waitingIn = waiting.add(counter);
  }

  private advance(): void {
    const nowMs = this.clock.monotonicMs();
    while (this.tick < Math.floor(nowMs / TICK_MS)) {
      this.tick++;
      for (const counter of this.laterByTick.get(this.tick) ?? []) this.place(counter, this.due, nowMs);
      this.laterByTick.delete(this.tick);
    }
    if (this.laterByTick.size === 0) this.stop();
    if (this.backlog > 0) this.onDue(false);
  }
}
