import { Claim, ENFORCED } from '../counters/claim.js';
import type { Log } from '../counters/log.js';
import type { Tiers } from '../counters/tiers.js';
import { toBytes, type Bytes, type Entry } from '../rules/bytes.js';
import type { Rules } from '../rules/model.js';
import type { AllAsked, Asked } from './asked.js';
import { faultOf, type Decider, type Descriptor, type Reply, type Request } from './call.js';
import { OpenCall, type CallOptions } from './open-call.js';
import { Overload } from './overload.js';
import { overriddenLimit, type Plan } from './plan.js';
import { makeRulebook, type Rulebook } from './rulebook.js';

export interface LimiterOptions extends CallOptions {
  readonly tiers: Tiers;
  readonly log: Log;
}

/** Above every limit, and still exact. */
const MAX_COST = 2 ** 53;

/** One call in, one decision out. */
export class Limiter implements Decider {
  private domains: Rulebook['domains'] | undefined;
  private readonly overload = new Overload();
  private hinted = false;

  constructor(private readonly options: LimiterOptions) {}

  get hasRules(): boolean {
    return this.domains !== undefined;
  }

  /** One version at a time. Counters are found by identity and belong to no rule, so usage is kept. */
  async setRules(rules: Rules): Promise<void> {
    const { tally } = this.options;
    const { domains, tallyKeys } = await makeRulebook(rules, tally);
    this.domains = domains;
    await tally.retain((domain) => domains.has(toBytes(domain)), tallyKeys);
  }

  countUnreadable(): void {
    this.options.tally.calls.invalid++;
  }

  sheds(timeoutMs: number, behindSinceMs: number): boolean {
    if (!this.options.shedLoad || !this.overload.sheds(timeoutMs, behindSinceMs)) return false;
    this.options.tally.calls.shed++;
    return true;
  }

  /** The claims that each descriptor would make if it came alone. Nothing is counted. */
  countersOf(request: Request): AllAsked {
    return request.descriptors.map((descriptor) => {
      const plan = this.domains?.get(request.domain)?.planFor(descriptor, false);
      return plan && this.ask(plan, { ...descriptor, hitsAddend: 1, refund: false }, request, ENFORCED);
    });
  }

  /** The same for labels that come in no order. */
  countersOfSet(domain: Bytes, labels: readonly Entry[]): Asked | undefined {
    const entries = this.domains?.get(domain)?.index.tree?.arrange(labels) ?? labels;
    const descriptors = [{ entries, override: undefined, hitsAddend: undefined, refund: false }];
    return this.countersOf({ domain, descriptors, hitsAddend: 0 })[0];
  }

  decide(request: Request, reply: Reply): void {
    const { tiers, tally, clock, quotaMode } = this.options;
    const fault = faultOf(request);
    if (fault !== undefined) {
      tally.calls.invalid++;
      return reply.failed('invalid', fault);
    }
    if (this.domains === undefined) {
      tally.calls.unavailable++;
      return reply.failed('unavailable', 'no rules have been loaded yet');
    }
    const startMs = clock.monotonicMs();
    const { descriptors } = request;
    const plans = this.domains.get(request.domain)?.plansFor(descriptors);
    if (plans === undefined) tally.unknownDomains++;

    // Arrays are made at their size: one that grows by `push` starts with room for seventeen.
    const asked = new Array<Asked | undefined>(descriptors.length);
    let hasQuotas = quotaMode;
    for (let index = 0; index < descriptors.length; index++) {
      const plan = plans?.[index];
      asked[index] = undefined;
      if (plan === undefined) continue;
      hasQuotas ||= plan.quota;
      const group = plan.shadow ? plans!.indexOf(plan) + 1 : plan.quota || quotaMode ? index + 1 : ENFORCED;
      asked[index] = this.ask(plan, descriptors[index]!, request, group);
    }
    tiers.settle(new OpenCall(this.options, startMs, request, asked, hasQuotas, reply), startMs);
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
    return { plan, limits, claims, also: plan.also?.map((other) => this.ask(other, descriptor, request, group)) };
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
