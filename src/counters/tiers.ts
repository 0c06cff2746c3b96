import { BatchedTier } from './batched.js';
import { addUpNeeds, ENFORCED, isOver, type Claim, type Settlement } from './claim.js';
import type { Clock } from './clock.js';
import { MemoryTier } from './memory.js';
import type { Store } from './store.js';
import { StrictTier } from './strict.js';

export interface TierOptions {
  /** With none, every tier counts in the process. */
  readonly store: Store | undefined;
  readonly clock: Clock;
  readonly maxCounters: number;
  readonly syncBatchSize: number;
}

/** Every counter in the process is visited about every 10 s, a small share at a time. */
const SWEEP_EVERY_MS = 50;
const SWEEPS_PER_PASS = 200;
const MIN_SWEEP = 64;

/** When a `deny` rule has no Redis, the true wait is not known. This is about the time between probes. */
const DENIED_WAIT_MS = 1000;

/** Settles a call's claims across the three tiers, all or nothing. */
export class Tiers {
  /** Claims that Redis did not answer, by their rule's `onStoreFailure`. */
  readonly fallbacks = { local: 0, allow: 0, deny: 0, error: 0 };
  private readonly memory: MemoryTier;
  private readonly strict: StrictTier | undefined;
  private readonly batched: BatchedTier | undefined;
  private readonly sweeper: NodeJS.Timeout;

  constructor({ store, clock, maxCounters, syncBatchSize }: TierOptions) {
    this.strict = store && new StrictTier(store, (call, asked) => this.afterStore(call, asked));
    this.batched = store && new BatchedTier(store, clock, syncBatchSize, maxCounters);
    this.memory = new MemoryTier(maxCounters, clock, this.batched);
    const { table } = this.memory;
    const sweep = (): void => table.sweep(MIN_SWEEP + Math.floor(table.size / SWEEPS_PER_PASS));
    this.sweeper = setInterval(sweep, SWEEP_EVERY_MS).unref();
  }

  get liveCounters(): number {
    return this.memory.table.size;
  }

  get evictions(): number {
    return this.memory.table.evictions;
  }

  get syncLagMs(): number {
    return this.batched?.lagMs ?? 0;
  }

  /** A call that needs no Redis is settled before this returns. */
  settle(call: Settlement): void {
    const { claims } = call;
    addUpNeeds(claims);
    let strict: Claim[] | undefined;
    for (const claim of claims) {
      if (claim.policy.tier === 'strict' && this.strict !== undefined) (strict ??= []).push(claim);
      else this.memory.open(claim);
    }
    // A refused call charges no `admitted` counter, so Redis need not hear of those: a memory rule shields it.
    if (strict !== undefined && isOver(claims, ENFORCED)) strict = strict.filter(({ mode }) => mode !== 'admitted');
    if (strict === undefined || strict.length === 0) this.finish(call, false);
    else this.strict!.ask(call, strict);
  }

  /** From here on, batched hits go to Redis as they come. */
  drain(): void {
    this.batched?.drain();
  }

  /** Flushes. Resolves to the number of counters whose hits could not be delivered. */
  async close(withinMs: number): Promise<number> {
    clearInterval(this.sweeper);
    return (await this.batched?.close(withinMs)) ?? 0;
  }

  private afterStore(call: Settlement, asked: readonly Claim[]): void {
    let unavailable = false;
    for (const claim of asked) {
      if (claim.outcome !== 'unasked') continue;
      const { onStoreFailure } = claim.policy;
      this.fallbacks[onStoreFailure]++;
      if (onStoreFailure === 'local') this.memory.open(claim);
      else if (onStoreFailure === 'error') unavailable ||= claim.group === ENFORCED;
      else if (onStoreFailure === 'deny' && claim.mode !== 'refund') {
        claim.outcome = 'over';
        claim.usage = claim.limit;
        claim.waitMs = DENIED_WAIT_MS;
      }
    }
    this.finish(call, unavailable);
  }

  private finish(call: Settlement, unavailable: boolean): void {
    const { claims } = call;
    const refused = isOver(claims, ENFORCED);
    for (const claim of claims) {
      if (claim.counter === undefined) continue;
      const stopped = refused || unavailable || (claim.group !== ENFORCED && isOver(claims, claim.group));
      this.memory.close(claim, !stopped);
    }
    // A refusal stands whatever Redis would have said.
    call.settled(unavailable && !refused);
  }
}
