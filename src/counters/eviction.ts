import { NO_COUNTER, type Counter, type CounterTable } from './table.js';

/** What eviction needs from the tiers. */
export interface Keeper {
  /** Drops what has expired from the counter. */
  age(counter: Counter, monotonicMs: number): void;
  hasUnsent(counter: Counter): boolean;
  /** The counter is about to be removed. */
  forget(counter: Counter): void;
}

export const MAX_HEAT = 15;
/** Worth, to a table that must evict: below 1 for use of the limit, below 1 for heat, and these on top. */
const UNSENT = 1;
const EXHAUSTED = 4;
const HOLDING = 8;
/** An eviction takes the least worth of a few counters, and looks at many only while all it has seen are exhausted. */
const FEW_SAMPLES = 8;
const MANY_SAMPLES = 24;
/** A prime above any table size, so that its multiples visit every row and neighbours come far apart. */
const STRIDE = 2_654_435_761;

/** Chooses which counters leave the table. There is no timer per counter. */
export class Eviction {
  /** Counters that were removed while they still had usage. */
  evictions = 0;
  private sweepAt = 0;
  private sampleAt = 0;
  /** The row that was freed last, which the newest counter took. */
  private newest = NO_COUNTER;

  constructor(
    private readonly table: CounterTable,
    private readonly keeper: Keeper,
  ) {}

  /** Visits the next `count` rows, and removes the counters that have run out. */
  sweep(count: number, monotonicMs: number): void {
    const { table } = this;
    for (let left = Math.min(count, table.lastRow); left > 0; left--) {
      const row = (this.sweepAt = (this.sweepAt % table.lastRow) + 1);
      if (table.queue[row] === 0) continue;
      table.heat[row]! >>= 1;
      if (this.worthOf(row, monotonicMs) === 0) this.remove(row);
    }
  }

  /** Makes room for one counter in a full table. */
  evict(monotonicMs: number): void {
    const { capacity } = this.table;
    let victim = NO_COUNTER;
    let least = Infinity;
    const samples = Math.min(MANY_SAMPLES, capacity);
    for (let seen = 0; seen < samples && least > 0 && (seen < FEW_SAMPLES || least >= EXHAUSTED); seen++) {
      this.sampleAt = (this.sampleAt + STRIDE) % capacity;
      const worth = this.worthOf(this.sampleAt + 1, monotonicMs);
      if (worth < least) {
        victim = this.sampleAt + 1;
        least = worth;
      }
    }
    // In a table full of callers at their limit, a flood of new ones takes turns in one row, and frees nobody else.
    const newest = this.newest || capacity;
    if (least >= EXHAUSTED && this.worthOf(newest, monotonicMs) <= least) victim = newest;
    this.newest = victim;
    if (least > 0) this.evictions++;
    this.remove(victim);
  }

  /** 0 when nothing is lost by removing it. */
  private worthOf(counter: Counter, monotonicMs: number): number {
    const { table, keeper } = this;
    if (table.held[counter]! > 0) return HOLDING;
    keeper.age(counter, monotonicMs);
    const unsent = keeper.hasUnsent(counter) ? UNSENT : 0;
    const total = table.queues.total(table.queue[counter]!);
    if (total === 0) return unsent;
    const limit = table.limit[counter]!;
    return (total >= limit ? EXHAUSTED : total / limit) + unsent + table.heat[counter]! / (MAX_HEAT + 1);
  }

  private remove(counter: Counter): void {
    this.keeper.forget(counter);
    this.table.remove(counter);
  }
}
