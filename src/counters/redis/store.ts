import { randomBytes } from 'node:crypto';
import type { Claim } from '../claim.js';
import type { Clock } from '../clock.js';
import type { Log } from '../log.js';
import type { Store, SyncItem } from '../store.js';
import { counterKey } from './keys.js';
import { cameTooLate, packCalls, packChanges, unpackAnswers, unpackCounters } from './packing.js';
import type { ScriptName } from './scripts.js';

/** A way to run the scripts. */
export interface Link extends Pick<Store, 'available' | 'clockOffsetMs' | 'onAvailable'> {
  readonly keyPrefix: string;
  readonly timeoutMs: number;
  run(script: ScriptName, keys: readonly string[], packed: Buffer): Promise<Buffer>;
}

const DAMAGE_LOG_EVERY_MS = 600_000;

export class RedisStore implements Store {
  /** New at each start, since sequence numbers start again too. */
  private readonly replicaId = randomBytes(8);
  private damageLoggedAtMs = -Infinity;

  constructor(
    private readonly link: Link,
    private readonly clock: Clock,
    private readonly log: Log,
  ) {}

  get available(): boolean {
    return this.link.available;
  }

  get clockOffsetMs(): number {
    return this.link.clockOffsetMs;
  }

  onAvailable(listener: () => void): void {
    this.link.onAvailable(listener);
  }

  async decide(calls: readonly (readonly Claim[])[]): Promise<void> {
    let reply = await this.runDecide(calls);
    // The reply came in time, yet says too late: this process stalled before it sent, or Redis's clock stepped.
    // Nothing was charged, so this one case is safe to ask again.
    if (cameTooLate(reply)) reply = await this.runDecide(calls);
    if (cameTooLate(reply)) throw new Error('Redis ran the script after its deadline');
    const damaged = unpackAnswers(reply, calls);
    if (damaged) this.logDamage(this.keyOf(damaged));
  }

  async sync(items: readonly SyncItem[]): Promise<(readonly number[] | undefined)[]> {
    const keys = items.map(this.keyOf);
    const reply = await this.link.run('sync', keys, packChanges(items, this.replicaId, this.nowMs()));
    const counters = unpackCounters(reply);
    const damaged = keys[counters.indexOf(undefined)];
    if (damaged !== undefined) this.logDamage(damaged);
    return counters;
  }

  private readonly keyOf = ({ digest, window }: Claim | SyncItem): string =>
    counterKey(this.link.keyPrefix, digest, window);

  private nowMs(): number {
    return this.clock.monotonicMs() + this.link.clockOffsetMs;
  }

  private runDecide(calls: readonly (readonly Claim[])[]): Promise<Buffer> {
    const nowMs = this.nowMs();
    const { keys, packed } = packCalls(calls, this.keyOf, nowMs, nowMs + this.link.timeoutMs);
    return this.link.run('decide', keys, packed);
  }

  private logDamage(key: string): void {
    if (this.clock.monotonicMs() - this.damageLoggedAtMs < DAMAGE_LOG_EVERY_MS) return;
    this.damageLoggedAtMs = this.clock.monotonicMs();
    this.log.warn({ key }, 'a Redis key holds data that is not a counter; its calls fall back until it is deleted');
  }
}
