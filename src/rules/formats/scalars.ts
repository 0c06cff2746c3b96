// The kinds of single value in rule files. Each reads the text as typed. A message continues `key "text" ...`.
import { z } from 'zod';
import { suggest } from '../mistakes.js';
import { parseDurationMs, UNIT_MS, UNITS, type Unit } from '../time.js';

/** A schema from a function that gives undefined for text that it cannot read. */
export function readWith<T>(
  read: (text: string) => T | undefined,
  complaint: string | ((text: string) => string),
): z.ZodType<T, string> {
  return z.string().transform((typed, context) => {
    const value = read(typed.trim());
    if (value !== undefined) return value;
    context.addIssue({ code: 'custom', message: typeof complaint === 'string' ? complaint : complaint(typed) });
    return z.NEVER;
  });
}

export function oneOf<const Word extends string>(words: readonly Word[]): z.ZodType<Word, string> {
  return readWith(
    (typed) => words.find((word) => word === typed.toLowerCase()),
    (typed) => `is not known; ${suggest(typed, words)}`,
  );
}

const DECIMAL = /^[-+]?(\d[\d_]*(\.\d*)?|\.\d+)(e[-+]?\d+)?$/i;
const HEXADECIMAL = /^0x[\da-f]+$/i;

/** A number in any of YAML's spellings: `1000`, `1_000`, `1e3`, `0x3e8`. */
function parseNumber(typed: string): number {
  return DECIMAL.test(typed) || HEXADECIMAL.test(typed) ? Number(typed.replaceAll('_', '')) : NaN;
}

export const text = z.string();
export const nonEmptyText = z.string().min(1, 'must not be empty');

/** Envoy copies a rule's name into a response header, where a line break cannot stand. */
export const ruleName = z.string().transform((typed) => typed.replace(/\p{Cc}+/gu, ' ').trim());

export const boolean = readWith((typed) => {
  if (/^(true|yes|on)$/i.test(typed)) return true;
  return /^(false|no|off)$/i.test(typed) ? false : undefined;
}, 'must be true or false');

export const count = readWith((typed) => {
  const value = parseNumber(typed);
  // 1.000 is a thousand in much of the world, and one to YAML.
  return Number.isSafeInteger(value) && value >= 0 && !/\.\d{3}$/.test(typed) ? Math.abs(value) : undefined;
}, `must be a whole number from 0 to ${Number.MAX_SAFE_INTEGER}, with no separator but _`);

export const unit: z.ZodType<Unit, string> = readWith(
  (typed) => UNITS.find((each) => each === typed.toLowerCase().replace(/s$/, '')),
  (typed) => `is not known; ${suggest(typed, UNITS)}`,
);

export const windowLength = readWith((typed) => {
  const lengthMs = parseDurationMs(typed) ?? 0;
  return Number.isInteger(lengthMs) && lengthMs >= 1 && lengthMs <= 10 * UNIT_MS.year ? lengthMs : undefined;
}, 'must be a duration from 1ms to 3650d, such as 10s, 1m30s or 7d');

export const syncRate = readWith((typed) => {
  const seconds = parseNumber(typed);
  return seconds === -1 || (seconds >= 0 && Number.isFinite(seconds)) ? seconds : undefined;
}, 'must be -1 (memory), 0 (strict) or the seconds between syncs, as a number (batched)');

export const windowKind = oneOf(['sliding', 'fixed', 'calendar']);
export const charge = oneOf(['admitted', 'always']);
export const onStoreFailure = oneOf(['local', 'allow', 'deny', 'error']);

export const DEFAULT_MAX_DRIFT = 0.01;

export const percentage = readWith((typed) => {
  const percent = typed.endsWith('%') ? parseNumber(typed.slice(0, -1).trim()) : NaN;
  return percent >= 0 && percent <= 100 ? percent / 100 : undefined;
}, 'must be a percentage from 0% to 100%, with the % sign');

/** Making a formatter is slow, and a large file names the same few zones many times. */
const knownZones = new Map<string, string>();

export const timeZone = readWith((typed) => {
  try {
    const zone = knownZones.get(typed) ?? new Intl.DateTimeFormat('en', { timeZone: typed }).resolvedOptions().timeZone;
    knownZones.set(typed, zone);
    return zone;
  } catch {
    return undefined;
  }
}, 'is not an IANA time zone, such as Europe/Lisbon');
