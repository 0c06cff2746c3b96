import { ENFORCED } from '../counters/claim.js';
import { UNIT_MS } from '../base/time.js';
import { suggest } from '../base/suggest.js';
import { quote } from '../base/text.js';
import { toBytes, toText, type Bytes, type Entry } from '../base/bytes.js';
import { isTicket, type Rules } from '../rules/model.js';
import type { AppliedRules, AppliedRule } from './applied-rule.js';
import { withBeside } from './beside-call.js';
import { faultOf, MAX_CLAIMS, SHED, type Decider, type Descriptor, type Responder, type Request } from './call.js';
import { applyRule, claimCountOf, mustBeCounted, type ClaimContext } from './claims.js';
import { HeldCall, releasesOf } from './held-call.js';
import type { Domain } from './rulebook/domain.js';
import { TrafficChecks } from './operator/traffic-checks.js';
import type { CallOptions } from './call-options.js';
import { LimiterCall } from './limiter-call.js';
import { Overload } from './overload.js';
import { OverridesInForce } from './overrides/in-force.js';
import { hasHoldsOrBan, type Plan } from './rulebook/plan.js';
import { makeRulebook, type Rulebook } from './rulebook/rulebook.js';

const NO_RULES = 'no rules have been loaded yet';
/** The process keeps every window that it has used, so callers may bring only this many lengths of their own. */
const MAX_OVERRIDE_LENGTHS = 1000;

/** Decides calls: finds each descriptor's rule, makes a claim for each limit, and hands the claims to the tiers. */
export class Limiter implements Decider {
  readonly overrides = new OverridesInForce();
  private domains: Rulebook['domains'] | undefined;
  private readonly checks: TrafficChecks;
  private readonly context: ClaimContext;
  private readonly overrideLengthsMs = new Set<number>();

  constructor(
    private readonly options: CallOptions,
    private readonly overload = new Overload(),
  ) {
    this.checks = new TrafficChecks(options.warnings, () => this.domains?.keys() ?? []);
    this.context = {
      checks: this.checks,
      clock: options.clock,
      shadowMode: options.shadowMode,
      overrides: this.overrides,
      ignoresBlocks: false,
    };
  }

  get showsMultiples(): boolean {
    return this.options.unitMultiplier;
  }

  get hasRules(): boolean {
    return this.domains !== undefined;
  }

  /**
   * Puts a version of the rules in force, and must finish before it is called again. Usage is kept, because counters
   * are found by identity and belong to no rule.
   */
  async setRules(rules: Rules): Promise<void> {
    const { statistics } = this.options;
    const { domains, statisticsKeys } = await makeRulebook(rules, statistics, this.checks);
    this.domains = domains;
    this.options.tiers.limitsChanged();
    this.options.warnings.rulesChanged();
    await statistics.retain((domain) => domains.has(toBytes(domain)), statisticsKeys);
  }

  countInvalid(cause: string): void {
    this.options.statistics.calls.invalid++;
    this.options.warnings.noteCause('failed_call', cause);
  }

  isOverloaded(timeoutMs: number, behindSinceMs: number): boolean {
    return this.options.shedLoad && this.overload.sheds(timeoutMs, behindSinceMs);
  }

  isBehind(timeoutMs: number): boolean {
    return this.overload.isBehind(timeoutMs);
  }

  shed(responder: Responder): void {
    this.options.statistics.calls.shed++;
    this.options.warnings.noteCause('failed_call', SHED);
    responder.failed('shed', SHED);
  }

  /**
   * Returns the rules, beside rules included, and the claims that each descriptor would have if it came in a call
   * alone and were not blocked. No counter is charged.
   */
  countersOf(request: Request, how: 'with overrides' | 'as the rules say' = 'with overrides'): AppliedRules {
    const context = {
      ...this.context,
      overrides: how === 'with overrides' ? this.overrides : undefined,
      ignoresBlocks: true,
    };
    const domain = this.domains?.get(request.domain);
    return request.descriptors.map((given) => {
      const descriptor = { ...given, hitsAddend: 1, refund: false };
      const plan = domain?.planFor(descriptor);
      const beside = domain && this.applyBeside(domain, { ...request, descriptors: [descriptor] }, [plan]);
      return withBeside([plan && applyRule(plan, descriptor, request, ENFORCED, context)], beside ?? [])[0];
    });
  }

  /** Says why a descriptor of the request has no rule. */
  whyUnmatched({ domain }: Request): string {
    if (this.domains === undefined) return NO_RULES;
    if (this.domains.has(domain)) return 'no rule matches the descriptor';
    return `the domain ${quote(toText(domain))} has no rules; ${suggest(toText(domain), [...this.domains.keys()].map(toText))}`;
  }

  /**
   * Returns the rule and claims of a quota bucket, whose labels have no order, in the domain `name`. No counter is
   * charged.
   */
  countersOfBucket(name: Bytes, labels: readonly Entry[]): AppliedRule | undefined {
    const domain = this.domains?.get(name);
    if (domain === undefined) return void this.checks.unknownDomain(name);
    const entries = domain.index.tree?.arrange(labels) ?? labels;
    const descriptor = { entries, override: undefined, hitsAddend: 1, refund: false };
    const plan = domain.planFor(descriptor);
    if (plan === undefined) return void domain.noteIfUnmatched(entries);
    for (const each of [plan, ...(plan.also ?? [])]) if (hasHoldsOrBan(each)) this.checks.notInQuota(each);
    return this.apply(plan, descriptor, { domain: name, descriptors: [descriptor], hitsAddend: 0 }, ENFORCED);
  }

  decide(request: Request, responder: Responder, isOverloaded = false): void {
    const { tiers, statistics, warnings, clock, quotaMode } = this.options;
    const fault = faultOf(request);
    if (fault !== undefined) return this.reject(fault, responder);
    if (this.domains === undefined) {
      statistics.calls.unavailable++;
      warnings.noteCause('failed_call', NO_RULES);
      return responder.failed('unavailable', NO_RULES);
    }
    const startMs = clock.monotonicMs();
    const { descriptors } = request;
    const domain = this.domains.get(request.domain);
    const plans = domain?.plansFor(descriptors);
    const excess = plans && this.excessOf(plans, descriptors);
    if (excess !== undefined) return this.reject(excess, responder);
    const returnsTicket = descriptors.some(isTicket);
    if (
      isOverloaded &&
      !returnsTicket &&
      !plans?.some((plan, i) => plan && mustBeCounted(plan, descriptors[i]!, request))
    ) {
      return this.shed(responder);
    }
    if (domain === undefined) {
      statistics.unknownDomains++;
      this.checks.unknownDomain(request.domain);
    }

    // The array is allocated at its final size, because V8 gives an array that grows by `push` room for 17 elements.
    const applied = new Array<AppliedRule | undefined>(descriptors.length);
    let hasQuotas = quotaMode;
    let isPlain = !returnsTicket;
    for (let index = 0; index < descriptors.length; index++) {
      const plan = plans?.[index];
      applied[index] = undefined;
      if (plan === undefined) continue;
      hasQuotas ||= plan.quota;
      isPlain &&= plan.isPlain;
      const group = plan.shadow ? plans!.indexOf(plan) + 1 : plan.quota || quotaMode ? index + 1 : ENFORCED;
      applied[index] = this.apply(plan, descriptors[index]!, request, group);
    }
    const beside = domain && this.applyBeside(domain, request, plans!);
    if (beside?.some((each) => each?.plan.isPlain === false)) isPlain = false;
    const extras = isPlain
      ? undefined
      : {
          releases: returnsTicket ? releasesOf(request, this.options, this.checks) : undefined,
          holds: HeldCall.of([...applied, ...(beside ?? [])], this.options, this.checks),
        };
    const dueAtMs = startMs + this.overload.timeLeftMs(responder.timeoutMs);
    tiers.decide(
      new LimiterCall(this.options, startMs, dueAtMs, request, applied, beside, hasQuotas, extras, responder),
      startMs,
    );
  }

  private reject(fault: string, responder: Responder): void {
    this.countInvalid(fault);
    responder.failed('invalid', fault);
  }

  /** Returns the bound that the call passes under these plans, if any. It notes the lengths of its overrides. */
  private excessOf(plans: readonly (Plan | undefined)[], descriptors: readonly Descriptor[]): string | undefined {
    let claims = 0;
    for (let i = 0; i < plans.length; i++) {
      claims += claimCountOf(plans[i]);
      const { override } = descriptors[i]!;
      if (plans[i] === undefined || (override?.multiplier ?? 1) === 1) continue;
      const [known, lengthMs] = [this.overrideLengthsMs, override!.multiplier! * UNIT_MS[override!.unit!]];
      if (known.size < MAX_OVERRIDE_LENGTHS) known.add(lengthMs);
      if (!known.has(lengthMs))
        return `limit overrides have had more than the limit of ${MAX_OVERRIDE_LENGTHS} different lengths`;
    }
    return claims > MAX_CLAIMS ? `the request counts against more than the limit of ${MAX_CLAIMS} limits` : undefined;
  }

  private applyBeside(domain: Domain, request: Request, live: readonly (Plan | undefined)[]): AppliedRules | undefined {
    if (!domain.index.hasBeside) return undefined;
    const { descriptors } = request;
    const plans = domain.besidePlansFor(descriptors, live);
    if (!plans.some(Boolean)) return undefined;
    return plans.map((plan, i) => plan && this.apply(plan, descriptors[i]!, request, plans.indexOf(plan) + 1));
  }

  private apply(plan: Plan, descriptor: Descriptor, request: Request, group: number): AppliedRule {
    return applyRule(plan, descriptor, request, group, this.context);
  }
}
