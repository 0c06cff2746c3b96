// The zod schemas for single values in rule files. Each schema parses the text as typed, and its metadata is its JSON
// Schema. An error message is worded to follow the key and the text, as in `unit "x" is not known`.
import * as z from 'zod';
import { suggest } from '../base/suggest.js';
import { WINDOW_KINDS } from '../counters/kinds/kinds.js';
import { LONGEST_WINDOW_MS, parseDurationMs, UNIT_MS, UNITS, type Unit } from '../base/time.js';

/** Makes a schema from `read`, which returns undefined for invalid text. `complaint` is then the error message. */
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
  ).meta({ enum: words.flatMap((word) => [word, word.toUpperCase()]) });
}

const DECIMAL = /^[-+]?(\d[\d_]*(\.\d*)?|\.\d+)(e[-+]?\d+)?$/i;
const HEXADECIMAL = /^0x[\da-f]+$/i;

/** Parses a number such as `1000`, `1_000`, `1e3` or `0x3e8`. Returns NaN for text that is not a number. */
function parseNumber(typed: string): number {
  return DECIMAL.test(typed) || HEXADECIMAL.test(typed) ? Number(typed.replaceAll('_', '')) : NaN;
}

/** The JSON Schema for text. It allows numbers and booleans, since an editor reads `007` and `true` as such. */
export const TEXT = { type: ['string', 'number', 'boolean'] };

export const text = z.string().meta(TEXT);
export const nonEmptyText = z
  .string()
  .min(1, 'must not be empty')
  .meta({ ...TEXT, minLength: 1 });

/** Control characters in a name become spaces, since Envoy copies the name into a response header. */
export const ruleName = z
  .string()
  .transform((typed) => typed.replace(/\p{Cc}+/gu, ' ').trim())
  .meta(TEXT);

function parseBoolean(typed: string): boolean | undefined {
  if (/^(true|yes|on)$/i.test(typed)) return true;
  return /^(false|no|off)$/i.test(typed) ? false : undefined;
}

export const boolean = readWith(parseBoolean, 'must be true or false').meta({ type: 'boolean' });

export const shadow = readWith<boolean | 'beside'>(
  (typed) => (typed.toLowerCase() === 'beside' ? 'beside' : parseBoolean(typed)),
  'must be true, false or beside',
).meta({ enum: [true, false, 'beside'] });

export const count = readWith((typed) => {
  const value = parseNumber(typed);
  // `1.000` is rejected as ambiguous: it means a thousand in much of the world, and 1 in YAML.
  return Number.isSafeInteger(value) && value >= 0 && !/\.\d{3}$/.test(typed) ? Math.abs(value) : undefined;
}, `must be a whole number from 0 to ${Number.MAX_SAFE_INTEGER}, with no separator but _`).meta({
  type: ['integer', 'string'],
  minimum: 0,
  pattern: '^[0-9_]+$',
});

/** Makes a schema for a whole number in a range. */
export function countBetween(minimum: number, maximum: number): z.ZodType<number, string> {
  return readWith((typed) => {
    const { data: value = NaN } = count.safeParse(typed);
    return value >= minimum && value <= maximum ? value : undefined;
  }, `must be a whole number from ${minimum} to ${maximum}`).meta({ ...count.meta(), minimum, maximum });
}

export const positiveCount = countBetween(1, Number.MAX_SAFE_INTEGER);

export const unit: z.ZodType<Unit, string> = readWith(
  (typed) => UNITS.find((each) => each === typed.toLowerCase().replace(/s$/, '')),
  (typed) =>
    /^\d/.test(typed) && parseDurationMs(typed)
      ? "is a length and no unit; in weir's own format, use per"
      : `is not known; ${suggest(typed, UNITS)}`,
).meta({ enum: UNITS.flatMap((each) => [each, `${each}s`, each.toUpperCase()]) });

export const windowLength = readWith((typed) => {
  const lengthMs = parseDurationMs(typed) ?? UNIT_MS[unit.safeParse(typed).data!] ?? 0;
  return Number.isInteger(lengthMs) && lengthMs >= 1 && lengthMs <= LONGEST_WINDOW_MS ? lengthMs : undefined;
}, 'must be a duration from 1ms to 3650d, such as 10s, 1m30s or 7d').meta({
  type: 'string',
  pattern: `^(([0-9.]+(ms|[smhdw]))+|${UNITS.join('|')})$`,
});

export const syncRate = readWith((typed) => {
  const seconds = parseNumber(typed);
  return seconds === -1 || (seconds >= 0 && Number.isFinite(seconds)) ? seconds : undefined;
}, 'must be -1 (memory), 0 (strict) or the seconds between syncs, as a number (batched)').meta({
  anyOf: [{ const: -1 }, { type: 'number', minimum: 0 }],
});

export const windowKind = oneOf(WINDOW_KINDS.map(({ name }) => name));
export const charge = oneOf(['admitted', 'always', 'reported', 'overflow']);
export const onStoreFailure = oneOf(['local', 'share', 'allow', 'deny', 'error']);

export const percentage = readWith((typed) => {
  const percent = typed.endsWith('%') ? parseNumber(typed.slice(0, -1).trim()) : NaN;
  return percent >= 0 && percent <= 100 ? percent / 100 : undefined;
}, 'must be a percentage from 0% to 100%, with the % sign').meta({ type: 'string', pattern: '^[0-9.]+ ?%$' });

/**
 * Caches the canonical name of each zone. Making a formatter is slow, and a large file names the same few zones many
 * times.
 */
const knownZones = new Map<string, string>();

export const timeZone = readWith((typed) => {
  try {
    const zone = knownZones.get(typed) ?? new Intl.DateTimeFormat('en', { timeZone: typed }).resolvedOptions().timeZone;
    knownZones.set(typed, zone);
    return zone;
  } catch {
    return undefined;
  }
}, 'is not an IANA time zone, such as Europe/Lisbon').meta({ type: 'string' });
