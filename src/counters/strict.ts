import type { Claim, Settlement } from './claim.js';
import type { Store } from './store.js';

/** Redis runs a script to its end before it serves anyone else, so a burst is cut into several. */
const MAX_BATCH_CLAIMS = 512;
/** So many are worth a script of their own: Redis works on them while this process reads the turn's other sockets. */
const EARLY_CLAIMS = 16;

export interface StrictListener {
  /** Claims that the store did not answer are still `unasked`. */
  answered(call: Settlement, asked: readonly Claim[]): void;
  /** Nobody waits for the call any more, so it was not put to the store. */
  dropped(call: Settlement): void;
}

/** Sends the strict calls of one turn of the event loop to the store together. The listener hears of each call once. */
export class StrictTier {
  private calls: Settlement[] = [];
  private asked: (readonly Claim[])[] = [];
  private claimCount = 0;

  constructor(
    private readonly store: Store,
    private readonly listener: StrictListener,
  ) {}

  ask(call: Settlement, claims: readonly Claim[]): void {
    if (!this.store.available) return this.listener.answered(call, claims);
    this.calls.push(call);
    this.asked.push(claims);
    const before = this.claimCount;
    this.claimCount += claims.length;
    if (before < EARLY_CLAIMS && this.claimCount >= EARLY_CLAIMS) queueMicrotask(this.sendAll);
    else if (before === 0) setImmediate(this.sendAll);
  }

  private readonly sendAll = (): void => {
    const { calls, asked } = this;
    this.calls = [];
    this.asked = [];
    this.claimCount = 0;
    for (let at = 0; at < calls.length;) {
      const batchCalls: Settlement[] = [];
      const batchAsked: (readonly Claim[])[] = [];
      for (let claimCount = 0; at < calls.length && claimCount < MAX_BATCH_CLAIMS; at++) {
        const call = calls[at]!;
        const claims = asked[at]!;
        // A cost already spent, or a refund, must be counted even if nobody waits for the answer.
        if (call.abandoned && claims.every(({ mode }) => mode === 'admitted')) this.listener.dropped(call);
        else {
          batchCalls.push(call);
          batchAsked.push(claims);
          claimCount += claims.length;
        }
      }
      if (batchCalls.length > 0) this.send(batchCalls, batchAsked);
    }
  };

  private send(calls: readonly Settlement[], asked: readonly (readonly Claim[])[]): void {
    const answerAll = (): void => calls.forEach((call, index) => this.listener.answered(call, asked[index]!));
    this.store.decide(asked).then(answerAll, answerAll);
  }
}
