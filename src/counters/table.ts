import { Counter } from './counter.js';
import type { Window } from './window.js';

/** What the table needs from the tiers that use it. */
export interface Keeper {
  /** Drops what has expired from the counter. */
  age(counter: Counter): void;
  /** The table has let go of the counter. */
  forget(counter: Counter): void;
}

const MAX_HEAT = 15;
/** Worth, to a table that must evict: below 1 for use of the limit, below 1 for heat, and these on top. */
const UNSYNCED = 1;
const EXHAUSTED = 4;
/** An eviction takes the least worth of a few counters, and looks at many only while all it has seen are exhausted. */
const FEW_SAMPLES = 12;
const MANY_SAMPLES = 512;
/** A prime above any table size, so that its multiples visit every position and neighbours come far apart. */
const STRIDE = 2_654_435_761;

/** The counters in the process. There is no timer per counter: `sweep` removes those that have run out. */
export class CounterTable {
  evictions = 0;
  /** By window id, then by the digest's first character. One large Map would stall every call each time it grew. */
  private readonly shards = new Map<string, Map<string, Counter>[]>();
  private readonly all: Counter[] = [];
  private sweepAt = 0;
  private sampleAt = 0;

  constructor(
    private readonly maxCounters: number,
    private readonly keeper: Keeper,
  ) {}

  get size(): number {
    return this.all.length;
  }

  /** The counter with this identity, new if there is none. */
  use(digest: string, window: Window): Counter {
    const shard = this.shardOf(digest, window);
    let counter = shard.get(digest);
    if (counter === undefined) {
      while (this.all.length >= this.maxCounters && this.evict());
      counter = new Counter(digest, window);
      shard.set(digest, counter);
      this.all.push(counter);
    }
    // A reload may have changed the time zone, which is no part of the identity.
    counter.window = window;
    if (counter.heat < MAX_HEAT) counter.heat++;
    return counter;
  }

  /** Visits the next `count` counters. */
  sweep(count: number): void {
    for (let left = Math.min(count, this.all.length); left > 0; left--) {
      if (this.sweepAt >= this.all.length) this.sweepAt = 0;
      const counter = this.all[this.sweepAt]!;
      counter.heat >>= 1;
      if (this.worthOf(counter) === 0) this.remove(this.sweepAt);
      else this.sweepAt++;
    }
  }

  private shardOf(digest: string, window: Window): Map<string, Counter> {
    let shards = this.shards.get(window.id);
    if (shards === undefined) this.shards.set(window.id, (shards = new Array<Map<string, Counter>>(128)));
    return (shards[digest.charCodeAt(0)] ??= new Map());
  }

  /** 0 when nothing is lost by removing it. */
  private worthOf(counter: Counter): number {
    if (counter.openClaims > 0) return Infinity;
    this.keeper.age(counter);
    const unsynced = (counter.sync?.pending ?? 0) > 0 ? UNSYNCED : 0;
    if (counter.total === 0) return unsynced;
    const use = counter.total >= counter.limit ? EXHAUSTED : counter.total / counter.limit;
    return use + unsynced + counter.heat / (MAX_HEAT + 1);
  }

  /** False when every counter seen has an open claim. The table then holds those few beyond its size. */
  private evict(): boolean {
    let victim = -1;
    let least = Infinity;
    const samples = Math.min(MANY_SAMPLES, this.all.length);
    for (let seen = 0; seen < samples && least > 0 && (seen < FEW_SAMPLES || least >= EXHAUSTED); seen++) {
      this.sampleAt = (this.sampleAt + STRIDE) % this.all.length;
      const worth = this.worthOf(this.all[this.sampleAt]!);
      if (worth < least) {
        victim = this.sampleAt;
        least = worth;
      }
    }
    if (victim < 0) return false;
    if (least > 0) this.evictions++;
    this.remove(victim);
    return true;
  }

  private remove(position: number): void {
    const counter = this.all[position]!;
    const last = this.all.pop()!;
    if (last !== counter) this.all[position] = last;
    this.shardOf(counter.digest, counter.window).delete(counter.digest);
    this.keeper.forget(counter);
  }
}
