import { ENFORCED, isOver, type Claim, type Settlement, type Trouble } from '../counters/claim.js';
import type { Clock } from '../counters/clock.js';
import { claimsOf, quotasAreSpent, type AllAsked } from './asked.js';
import { SHED, type Decision, type Reply, type Request } from './call.js';
import { decisionOf, type AnswerOptions } from './decision.js';
import { patienceMs } from './overload.js';
import type { Tally } from './tally.js';

/** A call that has ended. */
export interface Ended {
  readonly request: Request;
  readonly reply: Reply;
  readonly asked: AllAsked;
  /** Whether its rules refuse it, though shadow mode may have let it pass. */
  readonly refused: boolean;
}

/** Hears of every call that was put to the tiers. With no decision, it failed. */
export type Watcher = (call: Ended, decision: Decision | undefined, elapsedMs: number) => void;

export interface CallOptions extends AnswerOptions {
  readonly tally: Tally;
  readonly clock: Clock;
  readonly shedLoad: boolean;
  readonly watchers: readonly Watcher[];
}

const TROUBLES = {
  unavailable: 'Redis is unavailable, and a matched rule has onStoreFailure: error',
  abandoned: 'the deadline passed before Redis could be asked',
  shed: SHED,
} as const;

/** A call whose claims are with the tiers. */
export class OpenCall implements Settlement, Ended {
  readonly claims: readonly Claim[];

  constructor(
    private readonly options: CallOptions,
    private readonly startMs: number,
    readonly request: Request,
    readonly asked: AllAsked,
    private readonly hasQuotas: boolean,
    readonly reply: Reply,
  ) {
    this.claims = claimsOf(asked);
  }

  get abandoned(): boolean {
    return this.reply.abandoned;
  }

  get patienceMs(): number {
    return this.options.shedLoad ? patienceMs(this.reply.timeoutMs) : Infinity;
  }

  get refused(): boolean {
    return isOver(this.claims, ENFORCED) || (this.hasQuotas && quotasAreSpent(this.asked, this.options.quotaMode));
  }

  settled(trouble: Trouble | undefined): void {
    const { options, refused } = this;
    const { calls } = options.tally;
    const decision = trouble === undefined ? decisionOf(this.request, this.asked, refused, options) : undefined;
    const elapsedMs = options.clock.monotonicMs() - this.startMs;
    for (const watcher of options.watchers) watcher(this, decision, elapsedMs);
    if (decision === undefined) {
      calls[trouble!]++;
      return this.reply.failed(trouble!, TROUBLES[trouble!]);
    }
    if (!refused) calls.ok++;
    else if (decision.over) calls.over_limit++;
    else calls.shadow_over_limit++;
    this.reply.decided(decision);
  }
}
