import type { Counter } from './counter.js';
import { HitQueue } from './queue.js';
import type { Window } from './window.js';

/** What a replica has done to a counter that Redis may not know of. As a queue, it is the hits added. */
export class Changes extends HitQueue {
  /** Hits given back that were already in Redis. They are taken out before this queue's hits go in. */
  refunded = 0;
  /** A refund that arrives after this would free hits of a later window. */
  refundUntilMs = 0;
  /** Given at the first send and kept for a repeat, so that Redis applies the changes once. */
  sequence = 0;

  get size(): number {
    return this.total + this.refunded;
  }

  override expire(nowMs: number, window: Window): void {
    super.expire(nowMs, window);
    if (this.refundUntilMs <= nowMs) this.refunded = 0;
  }

  override move(to: (expiresAtMs: number) => number, window: Window): void {
    super.move(to, window);
    if (this.refunded > 0) this.refundUntilMs = to(this.refundUntilMs);
  }
}

/** The part of a counter that the batched tier adds. */
export class SyncState {
  unsent: Changes | undefined = undefined;
  /** Sent, with no reply yet. After a failure they are sent again as they are. */
  unconfirmed: Changes | undefined = undefined;
  inFlight = false;
  /** Whether a call has touched the counter since it was last sent. */
  used = false;
  /** How far the counter's times are ahead of the monotonic clock. */
  offsetMs = 0;

  /** From the rule that last touched the counter. */
  syncMs = 0;
  driftHits = 1;

  /** On the monotonic clock. */
  syncedAtMs = -Infinity;
  dueAtMs = 0;
  waitingIn: Set<Counter> | undefined = undefined;

  /** Hits and refunds that Redis has not confirmed. */
  get pending(): number {
    return (this.unsent?.size ?? 0) + (this.unconfirmed?.size ?? 0);
  }
}
