// Rules in words, for `weir check`, `weir explain`, /rlconfig and metric labels.
import { formatPlace } from './mistakes.js';
import { tierOf, type Label, type Limit, type Rule } from './model.js';
import { formatDuration, unitOf } from './time.js';

/** Quoted only where it could be misread. */
export function showWord(text: string): string {
  return /^[^\s\p{C}",=()]+$/u.test(text) ? text : JSON.stringify(text);
}

export function describeLabel({ key, kind, text, shared }: Label): string {
  const condition = kind === 'any' ? '' : kind === 'exact' ? `=${showWord(text)}` : `=${kind}(${showWord(text)})`;
  return `${showWord(key)}${condition}${shared ? ' (shared)' : ''}`;
}

export function describeLabels(labels: readonly Label[]): string {
  return labels.map(describeLabel).join(', ') || '(every descriptor)';
}

/** The rule's name or, when it has none, its labels. */
export function titleOf(rule: Rule): string {
  return rule.name || describeLabels(rule.labels);
}

function describeLimit({ requests, window, windowMs, timeZone }: Limit): string {
  const kind = window === 'calendar' ? `calendar, ${timeZone}` : window;
  return `${requests} per ${unitOf(windowMs) ?? formatDuration(windowMs)} (${kind})`;
}

function describeTier({ syncRate, maxDrift, onStoreFailure }: Rule): string {
  const tier = tierOf(syncRate);
  if (tier === 'batched') return `batched every ${syncRate}s, maxDrift ${Number((maxDrift * 100).toPrecision(12))}%`;
  return tier === 'strict' ? `strict, onStoreFailure ${onStoreFailure}` : tier;
}

/** One line. */
export function describeRule(rule: Rule): string {
  const parts = [
    ...(rule.limits.length > 0 ? [rule.limits.map(describeLimit).join(' and '), describeTier(rule)] : ['unlimited']),
    ...(rule.charge === 'always' ? ['charge always'] : []),
    ...(rule.shadow ? ['shadow'] : []),
    ...(rule.replaces.length > 0 ? [`replaces ${rule.replaces.map(showWord).join(', ')}`] : []),
  ];
  return `${rule.name && `${rule.name}: `}${describeLabels(rule.labels)} -> ${parts.join('; ')}`;
}

export function describeRuleAndPlace(rule: Rule): string {
  return `${describeRule(rule)}  [${formatPlace(rule.place)}]`;
}

/** A heading per domain, and under it a line per rule. */
export function describeRules(rules: readonly Rule[]): string {
  const byDomain = new Map<string, string>();
  for (const rule of rules) {
    const soFar = byDomain.get(rule.domain) ?? `domain ${showWord(rule.domain)}\n`;
    byDomain.set(rule.domain, `${soFar}  ${describeRule(rule)}\n`);
  }
  return [...byDomain.values()].join('');
}
