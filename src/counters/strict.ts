import type { Claim, Settlement } from './claim.js';
import type { Store } from './store.js';

/** Redis runs a script to its end before it serves anyone else, so a burst is cut into several. */
const MAX_BATCH_CLAIMS = 512;

/** Sends all strict calls of one turn of the event loop to the store together. */
export class StrictTier {
  private calls: Settlement[] = [];
  private asked: (readonly Claim[])[] = [];
  private claimCount = 0;
  private sendPlanned = false;

  constructor(
    private readonly store: Store,
    /** Called once per call. Claims that the store did not answer are still `unasked`. */
    private readonly onAnswer: (call: Settlement, asked: readonly Claim[]) => void,
  ) {}

  ask(call: Settlement, claims: readonly Claim[]): void {
    if (!this.store.available) return this.onAnswer(call, claims);
    this.calls.push(call);
    this.asked.push(claims);
    this.claimCount += claims.length;
    if (this.claimCount >= MAX_BATCH_CLAIMS) return this.send();
    if (this.sendPlanned) return;
    this.sendPlanned = true;
    setImmediate(() => {
      this.sendPlanned = false;
      if (this.calls.length > 0) this.send();
    });
  }

  private send(): void {
    const { calls, asked } = this;
    this.calls = [];
    this.asked = [];
    this.claimCount = 0;
    const answerAll = (): void => calls.forEach((call, index) => this.onAnswer(call, asked[index]!));
    this.store.decide(asked).then(answerAll, answerAll);
  }
}
