// Says which parts of a rule and a descriptor identify a counter. They make its digest, which is part of Redis format 1
// (docs/redis-format.md), so they must not change.
import { toBytes, type Bytes, type Entry } from '../../base/bytes.js';
import { valueFor, type Condition, type Matcher } from '../../rules/matching/matcher.js';
import { canonicalAddress, RANGE_SEPARATOR } from '../../rules/matching/patterns.js';
import type { Rule } from '../../rules/model.js';
import { digestOf, part, sha256 } from './digest.js';

export type Digester = (entries: readonly Entry[]) => string;

/** A path rule's digest covers the whole descriptor, with a shared label's pattern in place of the caller's value. */
function pathDigester({ domain, labels }: Rule): Digester {
  const known = labels.flatMap(({ key, kind, text, shared, wildKey }) => [
    wildKey ? undefined : toBytes(key),
    kind === 'exact' || shared ? toBytes(text) : undefined,
  ]);
  const first = known.includes(undefined) ? known.indexOf(undefined) : known.length;
  const head = ['descriptor', toBytes(domain), ...(known.slice(0, first) as Bytes[])].map(part).join('');
  const rest = known.slice(first);
  if (rest.length === 0) return constant(digestOf(head, []));
  if (rest.length === 1) return (entries) => digestOf(head, [entries[labels.length - 1]!.value]);
  return (entries) =>
    digestOf(
      head,
      rest.map((bytes, i) => bytes ?? entries[(first + i) >> 1]![(first + i) % 2 === 0 ? 'key' : 'value']),
    );
}

function constant(digest: string): Digester {
  return () => digest;
}

export function countedValue(condition: Condition, entries: readonly Entry[]): Bytes {
  const value = valueFor(condition, entries)!;
  const { kind, subnet } = condition.label;
  return kind === 'cidr' || subnet !== undefined ? canonicalAddress(value, subnet) : value;
}

/** A list of ranges stands as its hash, so that a call does not hash a long list again. */
function textInIdentity({ label, text }: Condition): string {
  return label.kind === 'cidr' && text.includes(RANGE_SEPARATOR) ? sha256(Buffer.from(text, 'latin1')) : text;
}

/** Returns a function that computes the digest of a descriptor that matches the rule. */
export function ruleDigester({ rule, conditions }: Matcher): Digester {
  if (rule.matching === 'path') return pathDigester(rule);
  const described = conditions.map((condition) => {
    const { shared, kind } = condition.label;
    return part(condition.key) + part(shared ? `shared ${kind}` : kind) + part(textInIdentity(condition));
  });
  const head =
    part(rule.shadow === 'beside' ? 'beside' : 'labels') + part(toBytes(rule.domain)) + part(described.join(''));
  const splitting: readonly Condition[] = conditions.filter(({ label }) => label.kind !== 'exact' && !label.shared);
  if (splitting.length === 0) return constant(digestOf(head, []));
  if (splitting.length === 1) return (entries) => digestOf(head, [countedValue(splitting[0]!, entries)]);
  return (entries) =>
    digestOf(
      head,
      splitting.map((condition) => countedValue(condition, entries)),
    );
}

/** Returns the digest of a descriptor that has a limit override, and matches either a path rule or no rule. */
export function descriptorDigest(domain: Bytes, entries: readonly Entry[]): string {
  return digestOf(part('descriptor'), [domain, ...entries.flatMap(({ key, value }) => [key, value])]);
}
