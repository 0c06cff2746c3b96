import type { BatchedTier } from './batched.js';
import type { Claim } from './claim.js';
import type { Clock } from './clock.js';
import type { Counter } from './counter.js';
import { CounterTable, type Keeper } from './table.js';

/**
 * Decides claims in the process. Alone, it is the memory tier. For a claim of another tier it also tells the batched
 * tier what it did, which carries that to Redis.
 *
 * A claim is opened, and closed once the whole call has its verdict. In between, its cost is held rather than charged,
 * so no other call can take that room, and a refused call has nothing to undo.
 */
export class MemoryTier implements Keeper {
  readonly table: CounterTable;

  constructor(
    maxCounters: number,
    private readonly clock: Clock,
    private readonly batched: BatchedTier | undefined,
  ) {
    this.table = new CounterTable(maxCounters, this);
  }

  open(claim: Claim): void {
    const counter = this.table.use(claim.digest, claim.window);
    claim.counter = counter;
    counter.openClaims++;
    counter.limit = claim.limit;
    this.sharing(claim)?.adopt(counter);
    const nowMs = this.age(counter);

    const { cost, mode } = claim;
    if (mode === 'refund') {
      counter.refund(cost);
      this.sharing(claim)?.refunded(counter, cost, counter.window.expiryOf(nowMs));
    }
    claim.usage = counter.total + counter.held;
    const room = claim.limit - claim.usage;
    const over = mode === 'admitted' ? Math.max(cost, 1) > room : mode === 'always' && cost > room;
    claim.outcome = over ? 'over' : 'within';
    if (mode === 'always') this.charge(claim, counter, nowMs);
    else if (mode === 'admitted' && !over) counter.held += cost;
  }

  close(claim: Claim, admitted: boolean): void {
    const counter = claim.counter!;
    claim.counter = undefined;
    counter.openClaims--;
    const nowMs = this.age(counter);

    if (claim.mode === 'admitted') {
      if (claim.outcome === 'within') counter.held -= claim.cost;
      if (admitted) this.charge(claim, counter, nowMs);
      else claim.usage = counter.total;
    }
    claim.waitMs =
      claim.outcome === 'over'
        ? counter.waitForRoomMs(claim.need, claim.limit, nowMs, counter.window)
        : counter.waitForResetMs(nowMs, counter.window);
    this.sharing(claim)?.used(counter, claim);
  }

  /** Returns the time on the counter's clock. */
  age(counter: Counter): number {
    if (counter.sync !== undefined) return this.batched!.age(counter);
    const nowMs = counter.window.kind === 'sliding' ? this.clock.monotonicMs() : this.clock.wallMs();
    counter.expire(nowMs, counter.window);
    return nowMs;
  }

  forget(counter: Counter): void {
    if (counter.sync !== undefined) this.batched!.forget(counter);
  }

  private sharing(claim: Claim): BatchedTier | undefined {
    return claim.policy.tier === 'memory' ? undefined : this.batched;
  }

  private charge(claim: Claim, counter: Counter, nowMs: number): void {
    if (claim.cost === 0) return;
    const expiresAtMs = counter.window.expiryOf(nowMs);
    const before = counter.total;
    counter.add(expiresAtMs, claim.cost, counter.window);
    claim.usage += claim.cost;
    // Less than the cost when the counter saturates.
    this.sharing(claim)?.charged(counter, counter.total - before, expiresAtMs);
  }
}
