// Checks a request before it is sent or decided. JavaScript callers have no types to help them, and protobuf would
// silently drop a misspelt field, or wrap a count that is too large.
import { nearest, suggest } from '../base/suggest.js';
import { quote, snakeCase } from '../base/text.js';
import { UNIT_NAMES } from '../limiter/answer/envoy-numbers.js';
import { errorWarner, withCode } from './errors.js';
import type { RateLimitDescriptor, RateLimitRequest, RateLimitUnit } from './types.js';

const invalid = (message: string): Error => withCode('INVALID_REQUEST', new TypeError(message));
const warnOfField = errorWarner('a field of a rate limit request is ignored');

/**
 * Returns a function that reads an object's fields, in camel or snake case. An unknown field is an error if it looks
 * like a misspelling, or if a needed field is missing. Otherwise the caller has only passed more than it had to.
 */
function fieldsOf<const Name extends string>(
  needed: readonly Name[],
  optional: readonly Name[],
): (value: unknown, path: string) => Partial<Record<Name, unknown>> {
  const names = [...needed, ...optional];
  const spellings = new Map(names.flatMap((name) => [name, snakeCase(name)].map((each) => [each, name] as const)));
  return (value, path) => {
    if (typeof value !== 'object' || value === null || Array.isArray(value))
      throw invalid(`${path} must be an object with ${needed.join(' and ')}`);
    const given = value as Record<string, unknown>;
    const fields: Partial<Record<Name, unknown>> = {};
    for (const [typed, name] of spellings) fields[name] ??= given[typed] ?? undefined;
    for (const typed of Object.keys(given)) {
      if (spellings.has(typed)) continue;
      const error = invalid(`${path}: unknown field ${quote(typed)}; ${suggest(typed, names)}`);
      const meant = nearest(typed, names) as Name | undefined;
      if ([...needed, ...(meant ? [meant] : [])].some((name) => fields[name] === undefined)) throw error;
      warnOfField(error);
    }
    return fields;
  };
}

const requestFields = fieldsOf(['domain', 'descriptors'], ['hitsAddend']);
const descriptorFields = fieldsOf(['entries'], ['limit', 'hitsAddend', 'isNegativeHits']);
const entryFields = fieldsOf(['key', 'value'], []);
const limitFields = fieldsOf(['requestsPerUnit', 'unit'], ['unitMultiplier']);

/** A value that is left out is empty, as in protobuf. Half a surrogate pair has no UTF-8, and becomes U+FFFD. */
function textOf(value: unknown, path: string): string {
  const hasText = typeof value !== 'function' && value?.toString !== Object.prototype.toString;
  if (!hasText) throw invalid(`${path} must be a string`);
  return String((value as string | undefined) ?? '').replace(/\p{Cs}/gu, '\ufffd');
}

function countOf(value: unknown, path: string, bits: number): number | undefined {
  const count = typeof value === 'string' && /^\d+$/.test(value) ? Number(value) : (value as number | undefined);
  if (count === undefined || (Number.isInteger(count) && count >= 0 && count < 2 ** bits)) return count;
  const message = `${path} must be a whole number from 0 to 2^${bits} - 1, not ${String(count)}`;
  throw withCode('INVALID_REQUEST', new RangeError(message));
}

function listOf<Item>(value: unknown, path: string, itemOf: (item: unknown, path: string) => Item): Item[] {
  if (value !== undefined && !Array.isArray(value)) throw invalid(`${path} must be an array`);
  return Array.from((value ?? []) as unknown[], (item, index) => itemOf(item, `${path}[${index}]`));
}

function entryOf(given: unknown, path: string): RateLimitDescriptor['entries'][number] {
  const { key, value } = entryFields(given, path);
  return { key: textOf(key, `${path}.key`), value: textOf(value, `${path}.value`) };
}

function limitOf(given: unknown, path: string): RateLimitDescriptor['limit'] {
  const { requestsPerUnit, unit, unitMultiplier } = limitFields(given, path);
  const units = UNIT_NAMES.slice(1) as RateLimitUnit[];
  const known = units.find((name) => name === unit || UNIT_NAMES.indexOf(name) === unit);
  if (known === undefined) throw invalid(`${path}.unit must be one of ${units.join(', ')}`);
  return {
    requestsPerUnit: countOf(requestsPerUnit, `${path}.requestsPerUnit`, 32) ?? 0,
    unit: known,
    unitMultiplier: countOf(unitMultiplier, `${path}.unitMultiplier`, 32),
  };
}

function descriptorOf(given: unknown, path: string): RateLimitDescriptor {
  const { entries, limit, hitsAddend, isNegativeHits = false } = descriptorFields(given, path);
  if (entries === undefined) throw invalid(`${path} needs entries, such as [{ key: 'user', value: 'alice' }]`);
  if (![true, false, 1, 0].includes(isNegativeHits as boolean))
    throw invalid(`${path}.isNegativeHits must be true or false`);
  return {
    entries: listOf(entries, `${path}.entries`, entryOf),
    limit: limit === undefined ? undefined : limitOf(limit, `${path}.limit`),
    hitsAddend: countOf(hitsAddend, `${path}.hitsAddend`, 53),
    isNegativeHits: isNegativeHits ? true : undefined,
  };
}

/** Returns a copy of the request in the form that its type describes. Throws an error whose code is INVALID_REQUEST. */
export function checkRequest(given: unknown): RateLimitRequest {
  const { domain, descriptors, hitsAddend } = requestFields(given, 'the request');
  return {
    domain: textOf(domain, 'domain'),
    descriptors: listOf(descriptors, 'descriptors', descriptorOf),
    hitsAddend: countOf(hitsAddend, 'hitsAddend', 32),
  };
}
