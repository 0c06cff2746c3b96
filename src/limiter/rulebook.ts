import { toBytes, type Bytes } from '../rules/bytes.js';
import { titleOf } from '../rules/describe.js';
import { DomainIndex } from '../rules/matching/domain-index.js';
import { matcherOf } from '../rules/matching/matcher.js';
import { tierOf, type Rule } from '../rules/model.js';
import { inSlices } from '../rules/slices.js';
import { Domain } from './domain.js';
import { OVERRIDE_TITLE } from './plan.js';
import { tallyKey, type Tally } from './tally.js';

/** One version of the rules, ready for calls. */
export interface Rulebook {
  readonly domains: ReadonlyMap<Bytes, Domain>;
  /** The tallies that its rules would count into. */
  readonly tallyKeys: ReadonlySet<string>;
}

/** Calls go on being answered by the version before while this one is made. */
export async function makeRulebook(rules: readonly Rule[], tally: Tally): Promise<Rulebook> {
  const domains = new Map<Bytes, Domain>();
  const tallyKeys = new Set<string>();
  let position = 0;
  for await (const slice of inSlices(rules)) {
    for (const rule of slice) {
      const name = toBytes(rule.domain);
      if (!domains.has(name)) {
        domains.set(name, new Domain(name, new DomainIndex(), tally));
        tallyKeys.add(tallyKey(rule.domain, OVERRIDE_TITLE, 'strict'));
      }
      domains.get(name)!.index.add(matcherOf(rule, position++));
      tallyKeys.add(tallyKey(rule.domain, titleOf(rule), tierOf(rule.syncRate)));
    }
  }
  return { domains, tallyKeys };
}
