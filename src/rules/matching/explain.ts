import { toText, type Entry } from '../bytes.js';
import { describeLabel } from '../describe.js';
import { nearest, quote } from '../mistakes.js';
import type { Rule } from '../model.js';
import { DomainIndex } from './domain-index.js';
import { compareRanks, matcherOf, RANK_REASONS, valueFor, type Condition, type Matcher } from './matcher.js';

export interface NearMiss {
  readonly rule: Rule;
  readonly reasons: readonly string[];
}

export type Explanation =
  | { readonly domainKnown: false; readonly domains: readonly string[] }
  /** `near` has the nearest first. */
  | { readonly domainKnown: true; readonly match: Rule | undefined; readonly near: readonly NearMiss[] };

interface Miss {
  readonly reason: string;
  /** Whether the descriptor has an entry that seems meant for the label. */
  readonly close: boolean;
}

function missOf(condition: Condition, entries: readonly Entry[]): Miss {
  const { label } = condition;
  const sameKey = entries.find((entry) => entry.key === condition.key);
  if (sameKey) {
    const value = toText(sameKey.value);
    const note =
      value !== label.text && value.toLowerCase() === label.text.toLowerCase() ? ' (letter case counts)' : '';
    return { close: true, reason: `it needs ${describeLabel(label)}, but the value is ${quote(value)}${note}` };
  }
  const keys = entries.map((entry) => toText(entry.key));
  const similar = nearest(label.key, keys);
  const note = similar === undefined ? '' : ` (there is ${quote(similar)})`;
  return {
    close: similar !== undefined,
    reason: `the descriptor has no entry with the key ${quote(label.key)}${note}`,
  };
}

function whyOutranked(loser: Matcher, winner: Matcher): string {
  const reason = RANK_REASONS[winner.rank.findIndex((part, i) => part !== loser.rank[i])];
  return `it matches too, but the chosen rule ${reason}`;
}

/** Which rule a descriptor matches, and why the near ones do not. It charges nothing. */
export function explain(rules: readonly Rule[], domain: string, entries: readonly Entry[]): Explanation {
  const matchers = rules.filter((rule) => rule.domain === domain).map(matcherOf);
  if (matchers.length === 0) return { domainKnown: false, domains: [...new Set(rules.map((rule) => rule.domain))] };
  const index = new DomainIndex();
  for (const matcher of matchers) index.add(matcher);

  const winner = index.match(entries);
  const near = matchers
    .filter((matcher) => matcher !== winner)
    .map((matcher) => {
      const unmet = matcher.conditions.filter((condition) => valueFor(condition, entries) === undefined);
      return { matcher, misses: unmet.map((condition) => missOf(condition, entries)) };
    })
    .filter(
      ({ matcher, misses }) =>
        misses.length === 0 || misses.length < matcher.conditions.length || misses.some(({ close }) => close),
    )
    .sort((a, b) => a.misses.length - b.misses.length || compareRanks(b.matcher, a.matcher))
    .map(({ matcher, misses }) => ({
      rule: matcher.rule,
      reasons: misses.length > 0 ? misses.map(({ reason }) => reason) : [whyOutranked(matcher, winner!)],
    }));
  return { domainKnown: true, match: winner?.rule, near };
}
