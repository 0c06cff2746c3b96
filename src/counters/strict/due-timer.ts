import type { Clock } from '../../base/clock.js';
import { listOfObjects } from '../../base/shapes.js';

/** Timers count whole milliseconds, so an item that is due sooner than this cannot be waited for. */
const TICK_MS = 1;
/** A timer is never set for longer, because Node's timers overflow at about 25 days. */
const LONGEST_TIMER_MS = 60_000;

export interface Due {
  readonly dueAtMs: number;
  /** The item's position in the timer's list, or -1. Only the timer writes it. */
  position: number;
}

/** Calls `onDue` for each item that is still there when it is due. All items share one timer, which costs far less. */
export class DueTimer<Item extends Due> {
  /** This is not a Set, because V8 keeps a Set's deleted items alive for long enough to double the collector's work. */
  private readonly items = listOfObjects<Item>();
  private timer: NodeJS.Timeout | undefined;
  private firesAtMs = Infinity;

  constructor(
    private readonly clock: Clock,
    private readonly onDue: (item: Item, nowMs: number) => void,
  ) {}

  add(item: Item, nowMs: number): void {
    item.position = this.items.push(item) - 1;
    this.fireBy(item.dueAtMs, nowMs);
  }

  remove(item: Item): void {
    if (item.position < 0) return;
    const last = this.items.pop()!;
    if (last !== item) this.items[(last.position = item.position)] = last;
    item.position = -1;
  }

  private fireBy(atMs: number, nowMs: number): void {
    if (atMs >= this.firesAtMs) return;
    clearTimeout(this.timer);
    this.firesAtMs = atMs;
    // The check waits until the sockets have been read, because a reply may already be there.
    this.timer = setTimeout(() => setImmediate(this.check), Math.min(atMs - nowMs, LONGEST_TIMER_MS)).unref();
  }

  private readonly check = (): void => {
    const nowMs = this.clock.monotonicMs();
    const due = this.items.filter(({ dueAtMs }) => dueAtMs - nowMs < TICK_MS).sort((a, b) => a.dueAtMs - b.dueAtMs);
    this.firesAtMs = Infinity;
    for (const item of due) {
      this.remove(item);
      this.onDue(item, nowMs);
    }
    const nextMs = this.items.reduce((earliestMs, { dueAtMs }) => Math.min(earliestMs, dueAtMs), Infinity);
    this.fireBy(nextMs, nowMs);
  };
}
