import { Claim, ENFORCED, type Settlement, type Trouble } from '../counters/claim.js';
import type { Clock } from '../counters/clock.js';
import type { Log } from '../counters/log.js';
import type { Tiers } from '../counters/tiers.js';
import { toBytes, toText, type Bytes } from '../rules/bytes.js';
import type { Rule } from '../rules/model.js';
import { faultOf, type Decider, type Descriptor, type Reply, type Request } from './call.js';
import { decisionOf, refusersOf, type Asked, type Extras } from './decision.js';
import { overriddenLimit, type Plan } from './plan.js';
import { makeRulebook, type Rulebook } from './rulebook.js';
import type { Tally } from './tally.js';

export interface LimiterOptions extends Extras {
  readonly tiers: Tiers;
  readonly tally: Tally;
  readonly clock: Clock;
  readonly log: Log;
  /** Hears how long each call took to decide. */
  readonly onDecided: (elapsedMs: number) => void;
  /** Hears which rules refused a call. */
  readonly onRefused?: (refusers: object) => void;
}

/** Above every limit, and still exact. */
const MAX_COST = 2 ** 53;

const TROUBLES = {
  unavailable: 'Redis is unavailable, and a matched rule has onStoreFailure: error',
  abandoned: 'the deadline passed before Redis could be asked',
} as const;

/** Refunds first. */
function claimsOf(asked: readonly (Asked | undefined)[]): readonly Claim[] {
  if (asked.length === 1) return asked[0]?.claims ?? [];
  const claims: Claim[] = [];
  for (const each of asked) {
    for (const claim of each?.claims ?? []) {
      if (claim.mode === 'refund') claims.unshift(claim);
      else claims.push(claim);
    }
  }
  return claims;
}

/** A call whose claims are with the tiers. */
class OpenCall implements Settlement {
  constructor(
    private readonly options: LimiterOptions,
    private readonly startMs: number,
    private readonly domain: Bytes,
    private readonly asked: readonly (Asked | undefined)[],
    readonly claims: readonly Claim[],
    private readonly reply: Reply,
  ) {}

  get abandoned(): boolean {
    return this.reply.abandoned;
  }

  settled(trouble: Trouble | undefined): void {
    const { tally, clock, onDecided, onRefused } = this.options;
    onDecided(clock.monotonicMs() - this.startMs);
    if (trouble !== undefined) {
      tally.calls[trouble]++;
      return this.reply.failed(trouble, TROUBLES[trouble]);
    }
    const decision = decisionOf(this.asked, this.options);
    if (decision.over) tally.calls.over_limit++;
    else tally.calls.ok++;
    if (decision.over) onRefused?.({ domain: toText(this.domain), ...refusersOf(this.asked) });
    this.reply.decided(decision);
  }
}

/** One call in, one decision out. */
export class Limiter implements Decider {
  private domains: Rulebook['domains'] = new Map();
  private hinted = false;

  constructor(private readonly options: LimiterOptions) {}

  /** One version at a time. Counters are found by identity and belong to no rule, so usage is kept. */
  async setRules(rules: readonly Rule[]): Promise<void> {
    const { tally } = this.options;
    const { domains, tallyKeys } = await makeRulebook(rules, tally);
    this.domains = domains;
    await tally.retain((domain) => domains.has(toBytes(domain)), tallyKeys);
  }

  countUnreadable(): void {
    this.options.tally.calls.invalid++;
  }

  decide(request: Request, reply: Reply): void {
    const { tiers, tally, clock } = this.options;
    const fault = faultOf(request);
    if (fault !== undefined) {
      tally.calls.invalid++;
      return reply.failed('invalid', fault);
    }
    const startMs = clock.monotonicMs();
    const { descriptors } = request;
    const plans = this.domains.get(request.domain)?.plansFor(descriptors);
    if (plans === undefined) tally.unknownDomains++;

    // Arrays are made at their size: one that grows by `push` starts with room for seventeen.
    const asked = new Array<Asked | undefined>(descriptors.length);
    for (let index = 0; index < descriptors.length; index++) {
      const plan = plans?.[index];
      asked[index] =
        plan && this.ask(plan, descriptors[index]!, request, plan.shadow ? plans.indexOf(plan) + 1 : ENFORCED);
    }
    tiers.settle(new OpenCall(this.options, startMs, request.domain, asked, claimsOf(asked), reply), startMs);
  }

  private ask(plan: Plan, descriptor: Descriptor, request: Request, group: number): Asked {
    const { override, hitsAddend, refund, entries } = descriptor;
    const limits = override ? [overriddenLimit(plan, override.requests, override.unit!)] : plan.limits;
    const claims = new Array<Claim>(limits.length);
    if (limits.length > 0) {
      const cost = Math.min(hitsAddend ?? (request.hitsAddend || 1), MAX_COST);
      const mode = refund ? 'refund' : plan.charge;
      if (cost === 0 && mode === 'admitted' && !this.hinted) this.hint(plan);
      const digest = plan.digest(entries);
      for (let i = 0; i < limits.length; i++) {
        claims[i] = new Claim(digest, limits[i]!.window, limits[i]!.requests, cost, mode, plan.policy, group);
      }
    }
    return { plan, limits, claims };
  }

  private hint({ tally: { domain, rule } }: Plan): void {
    this.hinted = true;
    this.options.log.info(
      { domain, rule },
      'a check with no cost reached a rule with "charge: admitted". If costs are reported after the work, ' +
        'set "charge: always"; otherwise a cost that does not fit is never counted',
    );
  }
}
