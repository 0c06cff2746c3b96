import { toText, type Bytes } from '../rules/bytes.js';
import type { DomainIndex } from '../rules/matching/domain-index.js';
import type { Matcher } from '../rules/matching/matcher.js';
import type { Descriptor } from './call.js';
import { OVERRIDE_TITLE, planBareOverride, planRule, type Plan } from './plan.js';
import type { Tally } from './tally.js';

/** One domain's rules in force: descriptors in, the plans that apply to them out. */
export class Domain {
  /** Made when a rule is first matched, so that a reload of many rules is quick. */
  private readonly plans = new Map<Matcher, Plan>();
  private bareOverride: Plan | undefined;
  private readonly unmatched: { count: number };

  constructor(
    private readonly name: Bytes,
    readonly index: DomainIndex,
    private readonly tally: Tally,
  ) {
    this.unmatched = tally.unmatchedIn(toText(name));
  }

  /** One for each descriptor: undefined when no rule matches it, or when another matched rule replaces its own. */
  plansFor(descriptors: readonly Descriptor[]): (Plan | undefined)[] {
    const plans = new Array<Plan | undefined>(descriptors.length);
    let replaced: Set<string> | undefined;
    for (let i = 0; i < descriptors.length; i++) {
      const plan = (plans[i] = this.planFor(descriptors[i]!));
      if (plan !== undefined) for (const name of plan.replaces) (replaced ??= new Set()).add(name);
    }
    return replaced ? plans.map((plan) => (plan && replaced.has(plan.name) ? undefined : plan)) : plans;
  }

  private planFor({ entries, override }: Descriptor): Plan | undefined {
    const matcher = this.index.match(entries);
    if (matcher !== undefined) {
      let plan = this.plans.get(matcher);
      if (plan === undefined) this.plans.set(matcher, (plan = planRule(matcher, this.tally)));
      return plan;
    }
    if (override === undefined) {
      this.unmatched.count++;
      return undefined;
    }
    this.bareOverride ??= planBareOverride(this.name, this.tally.ofRule(toText(this.name), OVERRIDE_TITLE, 'strict'));
    return this.bareOverride;
  }
}
