// Decides when each batched counter is synced, with a timing wheel in place of a timer per counter.
import type { Clock } from '../../base/clock.js';
import { RowLists } from '../memory/row-lists.js';
import { NO_COUNTER, type Counter } from '../memory/table.js';

/** The wheel's resolution. Counters that fall due within one tick are synced together, up to this much early. */
const TICK_MS = 25;
/** The wheel has one list for each of this many coming ticks. A counter that is due later goes round again. */
const WHEEL_TICKS = 256;

/** The lag is taken from the first counters of each list, because a walk through a million would hold up calls. */
const COUNTERS_FOR_LAG = 1000;

// Where a counter waits. LATER means on the wheel. DUE, URGENT and PARKED are also the numbers of their lists.
const NOWHERE = 0;
const LATER = 1;
const DUE = 2;
/** The counter's unsent hits have reached `maxDrift`, or the replica is draining, so it goes ahead of DUE counters. */
const URGENT = 3;
/** The counter is due, but its slot is out of reach. */
const PARKED = 4;
/** The number of the wheel's first list. */
const WHEEL = 5;

/** The counters that wait for a sync. A counter is in at most one list, and an idle counter is in none. */
export class SyncSchedule {
  private readonly lists: RowLists;
  private readonly waiting: Uint8Array;
  /** When each counter's sync is due, on the monotonic clock. */
  private readonly dueAtMs: Float64Array;
  private tick = 0;
  private idleTicks = 0;
  private timer: NodeJS.Timeout | undefined;

  constructor(
    capacity: number,
    private readonly clock: Clock,
    private readonly onDue: (urgent: boolean) => void,
  ) {
    this.lists = new RowLists(capacity, WHEEL + WHEEL_TICKS);
    this.waiting = new Uint8Array(capacity + 1);
    this.dueAtMs = new Float64Array(capacity + 1);
  }

  get hasDue(): boolean {
    return this.lists.first(URGENT) !== NO_COUNTER || this.lists.first(DUE) !== NO_COUNTER;
  }

  get hasParked(): boolean {
    return this.lists.first(PARKED) !== NO_COUNTER;
  }

  /**
   * The time at which the longest-waiting counter fell due, or Infinity if no counter is due. Counters join a list in
   * about the order in which they fall due, so that counter is near the front.
   */
  get dueSinceMs(): number {
    let sinceMs = Infinity;
    for (const list of [URGENT, DUE, PARKED]) {
      let counter = this.lists.first(list);
      for (let left = COUNTERS_FOR_LAG; left > 0 && counter !== NO_COUNTER; left--) {
        sinceMs = Math.min(sinceMs, this.dueAtMs[counter]!);
        counter = this.lists.after(counter);
      }
    }
    return sinceMs;
  }

  get firstUrgent(): Counter {
    return this.lists.first(URGENT);
  }

  get firstDue(): Counter {
    return this.lists.first(DUE);
  }

  /** Returns Infinity for a counter that waits for no sync. */
  dueAtMsOf(counter: Counter): number {
    return this.waiting[counter] === NOWHERE ? Infinity : this.dueAtMs[counter]!;
  }

  markUrgent(counter: Counter, nowMs: number): void {
    if (this.waiting[counter]! >= URGENT) return;
    this.place(counter, URGENT, Math.min(nowMs, this.dueAtMsOf(counter)));
    this.onDue(true);
  }

  /** Schedules the counter's sync for `dueAtMs`, unless an earlier sync is already scheduled. */
  syncBy(counter: Counter, dueAtMs: number, nowMs: number): void {
    const waiting = this.waiting[counter]!;
    if (waiting > LATER || (waiting === LATER && this.dueAtMs[counter]! <= dueAtMs)) return;
    if (this.timer === undefined) {
      this.tick = Math.floor(nowMs / TICK_MS);
      this.timer = setInterval(() => this.advance(), TICK_MS).unref();
    }
    this.idleTicks = 0;
    this.placeByDueTime(counter, dueAtMs, nowMs);
    if (this.waiting[counter] === DUE) this.onDue(false);
  }

  remove(counter: Counter): void {
    this.lists.remove(counter);
    this.waiting[counter] = NOWHERE;
  }

  /** Sets aside a counter that is due, but whose slot takes no flushes now. The counter keeps its due time. */
  park(counter: Counter): void {
    this.place(counter, PARKED, this.dueAtMs[counter]!);
  }

  /** Makes the parked counters due. They go first, since they have waited longest. */
  unpark(): void {
    this.lists.appendAll(PARKED, DUE);
    this.lists.appendAll(DUE, PARKED);
  }

  /** Makes every counter on the wheel due now. */
  makeAllDue(): void {
    for (let list = WHEEL; list < WHEEL + WHEEL_TICKS; list++) this.lists.appendAll(DUE, list);
    this.onDue(false);
  }

  stop(): void {
    clearInterval(this.timer);
    this.timer = undefined;
  }

  private place(counter: Counter, list: number, dueAtMs: number): void {
    this.lists.append(list, counter);
    this.waiting[counter] = list < WHEEL ? list : LATER;
    this.dueAtMs[counter] = dueAtMs;
  }

  private placeByDueTime(counter: Counter, dueAtMs: number, nowMs: number): void {
    const tick = Math.floor(dueAtMs / TICK_MS);
    if (tick <= Math.floor(nowMs / TICK_MS)) return this.place(counter, DUE, nowMs);
    this.place(counter, WHEEL + (Math.min(tick, this.tick + WHEEL_TICKS - 1) % WHEEL_TICKS), dueAtMs);
  }

  private takeFrom(list: number): Counter {
    const counter = this.lists.first(list);
    if (counter !== NO_COUNTER) this.remove(counter);
    return counter;
  }

  private advance(): void {
    const nowMs = this.clock.monotonicMs();
    const tickNow = Math.floor(nowMs / TICK_MS);
    // After a long stall, one turn of the wheel covers everything.
    this.tick = Math.max(this.tick, tickNow - WHEEL_TICKS);
    while (this.tick < tickNow) {
      const list = WHEEL + (++this.tick % WHEEL_TICKS);
      this.idleTicks = this.lists.first(list) === NO_COUNTER ? this.idleTicks + 1 : 0;
      for (let counter: Counter; (counter = this.takeFrom(list));)
        this.placeByDueTime(counter, this.dueAtMs[counter]!, nowMs);
    }
    if (this.idleTicks > WHEEL_TICKS) this.stop();
    if (this.hasDue) this.onDue(false);
  }
}
