import { HitQueue } from './queue.js';
import type { SyncState } from './sync-state.js';
import type { Window } from './window.js';

/** A counter in the process. As a queue, it is what decisions are made on: all usage that this replica knows of. */
export class Counter extends HitQueue {
  /** The limit that it was last asked about. */
  limit = 0;
  /** Hits set aside for calls that still wait for Redis. They take room, and join the queue only if admitted. */
  held = 0;
  /** Claims that are not settled yet. A counter with some is never removed. */
  openClaims = 0;
  /** Rises with use and falls with time. */
  heat = 0;
  /** Present once the counter is shared through Redis. */
  sync: SyncState | undefined = undefined;

  constructor(
    readonly digest: string,
    public window: Window,
  ) {
    super();
  }
}
