import type { Clock } from './clock.js';
import { NO_COUNTER, type Counter } from './table.js';

/** Counters that fall due within one tick travel together, up to this much early. */
const TICK_MS = 25;
/** The lists for coming ticks form a wheel. A counter that is due beyond it goes round again. */
const WHEEL_TICKS = 256;

const NOWHERE = 0;
const LATER = 1;
const DUE = 2;
const URGENT = 3;
const PARKED = 4;

/**
 * Which counters to sync next. A counter waits in one list at most, and an idle one in none. The lists are rings that
 * are linked through the counters' rows, and whose heads are rows beyond the table's.
 */
export class SyncSchedule {
  private readonly next: Int32Array;
  private readonly previous: Int32Array;
  private readonly waiting: Uint8Array;
  /** On the monotonic clock. */
  private readonly dueAtMs: Float64Array;
  /** For those whose accuracy is at stake. */
  private readonly urgent: number;
  private readonly due: number;
  /** For those that are due, but whose slot is out of reach. */
  private readonly parked: number;
  private readonly wheel: number;
  private tick = 0;
  private idleTicks = 0;
  private timer: NodeJS.Timeout | undefined;

  constructor(
    capacity: number,
    private readonly clock: Clock,
    private readonly onDue: (urgent: boolean) => void,
  ) {
    this.urgent = capacity + 1;
    this.due = capacity + 2;
    this.parked = capacity + 3;
    this.wheel = capacity + 4;
    const rows = this.wheel + WHEEL_TICKS;
    this.next = new Int32Array(rows);
    this.previous = new Int32Array(rows);
    this.waiting = new Uint8Array(rows);
    this.dueAtMs = new Float64Array(rows);
    for (let head = this.urgent; head < rows; head++) this.link(head, head);
  }

  get hasDue(): boolean {
    return this.next[this.urgent] !== this.urgent || this.next[this.due] !== this.due;
  }

  get hasParked(): boolean {
    return this.next[this.parked] !== this.parked;
  }

  /** When the counter that has waited longest fell due, or Infinity. */
  get dueSinceMs(): number {
    const since = (head: number): number => (this.next[head] === head ? Infinity : this.dueAtMs[this.next[head]!]!);
    return Math.min(since(this.urgent), since(this.due), since(this.parked));
  }

  dueAtMsOf(counter: Counter): number {
    return this.dueAtMs[counter]!;
  }

  hurry(counter: Counter, nowMs: number): void {
    if (this.waiting[counter]! >= URGENT) return;
    this.place(counter, this.urgent, URGENT, nowMs);
    this.onDue(true);
  }

  /** Has the counter synced by this time, or earlier if it already waits for that. */
  syncBy(counter: Counter, dueAtMs: number, nowMs: number): void {
    const waiting = this.waiting[counter]!;
    if (waiting > LATER || (waiting === LATER && this.dueAtMs[counter]! <= dueAtMs)) return;
    if (this.timer === undefined) {
      this.tick = Math.floor(nowMs / TICK_MS);
      this.timer = setInterval(() => this.advance(), TICK_MS).unref();
    }
    this.idleTicks = 0;
    this.file(counter, dueAtMs, nowMs);
    if (this.waiting[counter] === DUE) this.onDue(false);
  }

  remove(counter: Counter): void {
    if (this.waiting[counter] === NOWHERE) return;
    this.link(this.previous[counter]!, this.next[counter]!);
    this.waiting[counter] = NOWHERE;
  }

  takeUrgent(): Counter {
    return this.takeFrom(this.urgent);
  }

  takeDue(): Counter {
    return this.takeFrom(this.due);
  }

  /** For one that was just taken. */
  park(counter: Counter): void {
    this.place(counter, this.parked, PARKED, this.dueAtMs[counter]!);
  }

  unpark(): void {
    this.makeDue(this.parked);
  }

  /** Makes every counter that waits for its time due now. */
  makeAllDue(): void {
    for (let head = this.wheel; head < this.wheel + WHEEL_TICKS; head++) this.makeDue(head);
    this.onDue(false);
  }

  stop(): void {
    clearInterval(this.timer);
    this.timer = undefined;
  }

  private link(first: number, second: number): void {
    this.next[first] = second;
    this.previous[second] = first;
  }

  /** Moves a whole list. */
  private makeDue(head: number): void {
    const { next, previous, due } = this;
    if (next[head] === head) return;
    this.link(previous[due]!, next[head]!);
    this.link(previous[head]!, due);
    this.link(head, head);
  }

  private place(counter: Counter, head: number, waiting: number, dueAtMs: number): void {
    this.remove(counter);
    this.link(this.previous[head]!, counter);
    this.link(counter, head);
    this.waiting[counter] = waiting;
    this.dueAtMs[counter] = dueAtMs;
  }

  private file(counter: Counter, dueAtMs: number, nowMs: number): void {
    const tick = Math.floor(dueAtMs / TICK_MS);
    if (tick <= Math.floor(nowMs / TICK_MS)) return this.place(counter, this.due, DUE, nowMs);
    const head = this.wheel + (Math.min(tick, this.tick + WHEEL_TICKS - 1) % WHEEL_TICKS);
    this.place(counter, head, LATER, dueAtMs);
  }

  private takeFrom(head: number): Counter {
    const counter = this.next[head]!;
    if (counter === head) return NO_COUNTER;
    this.remove(counter);
    return counter;
  }

  private advance(): void {
    const nowMs = this.clock.monotonicMs();
    const tickNow = Math.floor(nowMs / TICK_MS);
    // After a long stall, one turn of the wheel covers everything.
    this.tick = Math.max(this.tick, tickNow - WHEEL_TICKS);
    while (this.tick < tickNow) {
      const head = this.wheel + (++this.tick % WHEEL_TICKS);
      this.idleTicks = this.next[head] === head ? this.idleTicks + 1 : 0;
      for (let counter: Counter; (counter = this.takeFrom(head));) this.file(counter, this.dueAtMs[counter]!, nowMs);
    }
    if (this.idleTicks > WHEEL_TICKS) this.stop();
    if (this.hasDue) this.onDue(false);
  }
}
