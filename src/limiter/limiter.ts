import { Claim, ENFORCED, type Settlement } from '../counters/claim.js';
import type { Clock } from '../counters/clock.js';
import type { Log } from '../counters/log.js';
import type { Tiers } from '../counters/tiers.js';
import { toBytes, toText, type Bytes } from '../rules/bytes.js';
import { indexByDomain } from '../rules/matching/domain-index.js';
import type { Rule } from '../rules/model.js';
import { faultOf, type Decider, type Descriptor, type Reply, type Request } from './call.js';
import { decisionOf, refusersOf, type Asked, type Extras } from './decision.js';
import { Domain } from './domain.js';
import { overriddenLimit, type Plan } from './plan.js';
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

  settled(unavailable: boolean): void {
    const { tally, clock, onDecided, onRefused } = this.options;
    onDecided(clock.monotonicMs() - this.startMs);
    if (unavailable) {
      tally.calls.unavailable++;
      return this.reply.failed('unavailable', 'Redis is unavailable, and a matched rule has onStoreFailure: error');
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
  private domains = new Map<Bytes, Domain>();
  private hinted = false;

  constructor(private readonly options: LimiterOptions) {}

  /** Counters are found by identity and belong to no rule, so usage is kept. */
  setRules(rules: readonly Rule[]): void {
    const { tally } = this.options;
    this.domains = new Map([...indexByDomain(rules)].map(([name, index]) => [name, new Domain(name, index, tally)]));
    tally.retain(
      (domain) => this.domains.has(toBytes(domain)),
      (ruleTally) => this.domains.get(toBytes(ruleTally.domain))?.feeds(ruleTally) ?? false,
    );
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

    const asked: (Asked | undefined)[] = [];
    const claims: Claim[] = [];
    for (let index = 0; index < descriptors.length; index++) {
      const descriptor = descriptors[index]!;
      const plan = plans?.[index];
      const each = plan && this.ask(plan, descriptor, request, plan.shadow ? plans.indexOf(plan) + 1 : ENFORCED);
      asked.push(each);
      if (each === undefined) continue;
      if (descriptor.refund) claims.unshift(...each.claims);
      else for (const claim of each.claims) claims.push(claim);
    }
    tiers.settle(new OpenCall(this.options, startMs, request.domain, asked, claims, reply));
  }

  private ask(plan: Plan, descriptor: Descriptor, request: Request, group: number): Asked {
    const { override, hitsAddend, refund, entries } = descriptor;
    const limits = override ? [overriddenLimit(plan, override.requests, override.unit!)] : plan.limits;
    const claims: Claim[] = [];
    if (limits.length > 0) {
      const cost = Math.min(hitsAddend ?? (request.hitsAddend || 1), MAX_COST);
      const mode = refund ? 'refund' : plan.charge;
      if (cost === 0 && mode === 'admitted' && !this.hinted) this.hint(plan);
      const digest = plan.digest(entries);
      for (const { window, requests } of limits) {
        claims.push(new Claim(digest, window, requests, cost, mode, plan.policy, group));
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
