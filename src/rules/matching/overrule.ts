import type { Rule } from '../model.js';

export type Contender = Pick<Rule, 'name' | 'replaces' | 'weight' | 'alwaysApply'>;

export function mayOverrule({ replaces, weight = 0 }: Contender): boolean {
  return replaces.length > 0 || weight > 0;
}

/** Of the rules that one call has matched, the one that keeps this one from applying. */
export function overruler<T extends Contender>(rule: Contender, matched: readonly (T | undefined)[]): T | undefined {
  const weight = rule.alwaysApply ? Infinity : (rule.weight ?? Infinity);
  return matched.find((other) => other && (other.replaces.includes(rule.name) || (other.weight ?? 0) > weight));
}

/** In a tree, an unlimited rule cannot be replaced. */
export function contenderOf({ name, replaces, weight, alwaysApply, matching, limits }: Rule): Contender {
  return { name: matching === 'path' && limits.length === 0 ? '' : name, replaces, weight, alwaysApply };
}
