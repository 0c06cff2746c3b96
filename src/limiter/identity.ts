// Which counter a descriptor means. This is part of Redis format 1 (docs/redis-format.md), so it cannot change.
import crypto from 'node:crypto';
import { toBytes, type Bytes, type Entry } from '../rules/bytes.js';
import { valueFor, type Condition, type Matcher } from '../rules/matching/matcher.js';

/** 132 bits of the hash. */
const DIGEST_CHARACTERS = 22;

/** With its length in front, no part can run into the next, whatever bytes it holds. */
function part(bytes: string): string {
  return `${bytes.length}:${bytes}`;
}

// The one-shot function is about twice as fast, and came with Node 20.12.
const sha256: (data: Buffer) => string =
  typeof crypto.hash === 'function'
    ? (data) => crypto.hash('sha256', data, 'base64url')
    : (data) => crypto.createHash('sha256').update(data).digest('base64url');

function digestOf(identity: string): string {
  return sha256(Buffer.from(identity, 'latin1')).slice(0, DIGEST_CHARACTERS);
}

/** Gives the digest for a descriptor that matches the rule. */
export function ruleDigester({ rule, conditions }: Matcher): (entries: readonly Entry[]) => string {
  const described = conditions.map(
    ({ key, text, label }) => part(key) + part(label.shared ? `shared ${label.kind}` : label.kind) + part(text),
  );
  const head = part('labels') + part(toBytes(rule.domain)) + part(described.join(''));
  const splitting: readonly Condition[] = conditions.filter(({ label }) => label.kind !== 'exact' && !label.shared);
  if (splitting.length === 0) {
    const digest = digestOf(head);
    return () => digest;
  }
  return (entries) => {
    let identity = head;
    for (const condition of splitting) identity += part(valueFor(condition, entries)!);
    return digestOf(identity);
  };
}

/** For a descriptor that brings its own limit and matches no rule. */
export function descriptorDigest(domain: Bytes, entries: readonly Entry[]): string {
  let identity = part('descriptor') + part(domain);
  for (const { key, value } of entries) identity += part(key) + part(value);
  return digestOf(identity);
}
