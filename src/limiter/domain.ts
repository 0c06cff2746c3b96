import type { DomainIndex } from '../rules/matching/domain-index.js';
import type { Matcher } from '../rules/matching/matcher.js';
import { mayOverrule, overruler } from '../rules/matching/overrule.js';
import type { Trees } from '../rules/model.js';
import type { Descriptor } from './call.js';
import { planBareOverride, planPathOverride, planRule, planTogether, type Plan } from './plan.js';
import type { Tally } from './tally.js';

/** One domain's rules in force: descriptors in, the plans that apply to them out. */
export class Domain {
  /** Made when a rule is first matched, so that a reload of many rules is quick. */
  private readonly plans = new Map<Matcher, Plan>();
  private bareOverride: Plan | undefined;
  private readonly unmatched: { count: number };

  constructor(
    private readonly name: string,
    readonly index: DomainIndex,
    private readonly overrideDefaults: Omit<Trees, 'domains'>,
    private readonly tally: Tally,
  ) {
    this.unmatched = tally.unmatchedIn(name);
  }

  /** One for each descriptor: undefined when no rule matches it, or when another matched rule overrules its own. */
  plansFor(descriptors: readonly Descriptor[]): (Plan | undefined)[] {
    const plans = new Array<Plan | undefined>(descriptors.length);
    let contested = false;
    for (let i = 0; i < descriptors.length; i++) {
      const plan = (plans[i] = this.planFor(descriptors[i]!, true));
      contested ||= plan !== undefined && mayOverrule(plan);
    }
    return contested ? plans.map((plan) => (plan && overruler(plan, plans) ? undefined : plan)) : plans;
  }

  planFor({ entries, override }: Descriptor, isCall: boolean): Plan | undefined {
    const found = this.index.match(entries);
    if (Array.isArray(found)) {
      const plans = found.filter(({ rule }) => !rule.exempt).map((matcher) => this.planOf(matcher));
      // An override stands for all their limits, so it is counted once.
      if (plans.length > 0) return override === undefined ? planTogether(plans) : plans[0];
    } else if (found !== undefined && !found.rule.exempt) {
      const plan = this.planOf(found);
      if (override === undefined || found.rule.matching !== 'path') return plan;
      if (plan.limits.length > 0) return planPathOverride(plan, this.bare());
    }
    if (override !== undefined) return this.bare();
    if (found === undefined && isCall) this.unmatched.count++;
    return undefined;
  }

  private planOf(matcher: Matcher): Plan {
    let plan = this.plans.get(matcher);
    if (plan === undefined) this.plans.set(matcher, (plan = planRule(matcher, this.tally)));
    return plan;
  }

  private bare(): Plan {
    return (this.bareOverride ??= planBareOverride(this.name, this.overrideDefaults, this.tally));
  }
}
