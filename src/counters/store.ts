import type { Claim } from './claim.js';
import type { Window } from './window.js';

/** What a replica has done to a counter that the store may not know of. */
export interface Changes {
  /** The hits added, as pairs of (expiresAtMs, hits). */
  readonly entries: readonly number[];
  /** Hits given back. They are taken out before the entries go in. */
  readonly refunded: number;
  /** A refund that arrives after this would free hits of a later window. */
  readonly refundUntilMs: number;
}

export interface SyncItem {
  readonly digest: string;
  readonly window: Window;
  /** Undefined to only read. */
  readonly changes: Changes | undefined;
  /** Rises with each item, and is kept for a repeat. */
  readonly sequence: number;
}

/**
 * The counters that replicas share. All times are on the store's clock. Both calls end within a deadline, and reject
 * when the store fails; the store may then have done the work or not.
 */
export interface Store {
  /** False from a failure until a probe succeeds. Calls made meanwhile reject at once. */
  readonly available: boolean;
  /** The store's clock less the monotonic one, true to within a round trip. */
  readonly clockOffsetMs: number;

  /** Calls `listener` each time that the store becomes available, before any call can see that it is. */
  onAvailable(listener: () => void): void;

  /**
   * Settles each list of claims in one atomic step, in order, and writes the answers into the claims. A list that
   * names a damaged counter is left `unasked`. Not safe to repeat.
   */
  decide(calls: readonly (readonly Claim[])[]): Promise<void>;

  /**
   * Applies each item's changes, unless their sequence number shows that this was done, and resolves to each
   * counter's entries after that: undefined for a damaged one. Safe to repeat.
   */
  sync(items: readonly SyncItem[]): Promise<(readonly number[] | undefined)[]>;
}
