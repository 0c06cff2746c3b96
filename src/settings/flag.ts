// The `Flag` type, which declares a setting, and the value schemas that several flags share.
import * as z from 'zod';
import { snakeCase } from '../base/text.js';
import { boolean, readWith } from '../rules/scalars.js';
import { parseDurationMs, UNIT_MS } from '../base/time.js';
import { OFF, parseAddress, parseListenAddress } from './addresses.js';

export interface Flag<T> {
  /** What the help calls the flag's value. A flag without `takes` is a switch. */
  readonly takes?: string;
  readonly help: string;
  readonly schema: z.ZodType<T, string>;
  readonly default?: string;
  /** Whether the value must be kept out of error messages. */
  readonly secret?: boolean;
}

export const address = readWith(parseAddress, 'must be host:port or :port');

export const addressOrSocket = readWith(parseListenAddress, 'must be host:port or :port, or unix:PATH');

/** Returns a schema for a port's address, which may also be `off`. */
export function orOff<Address>(schema: z.ZodType<Address, string>): z.ZodType<Address | typeof OFF, string> {
  return readWith(
    (typed) => (typed.toLowerCase() === OFF ? OFF : schema.safeParse(typed).data),
    (typed) => `${schema.safeParse(typed).error!.issues[0]!.message}, or ${OFF}`,
  );
}

export function wholeNumber(least: number, most: number): z.ZodType<number, string> {
  return readWith(
    (typed) => (/^\d+$/.test(typed) && Number(typed) >= least && Number(typed) <= most ? Number(typed) : undefined),
    `must be a whole number from ${least} to ${most}`,
  );
}

/** Returns a schema that parses a duration, such as `1m30s`, into milliseconds. */
export function duration(leastMs: number, mostMs: number = UNIT_MS.day): z.ZodType<number, string> {
  const most = mostMs < UNIT_MS.hour ? `${mostMs}ms` : `${mostMs / UNIT_MS.hour}h`;
  return readWith((typed) => {
    const ms = parseDurationMs(typed);
    return ms !== undefined && ms >= leastMs && ms <= mostMs ? ms : undefined;
  }, `must be a duration with a unit, such as 100ms or 1m30s, from ${leastMs}ms to ${most}`);
}

export const text = z.string();

export const fraction = readWith(
  (typed) => (typed !== '' && Number(typed) >= 0 && Number(typed) <= 1 ? Number(typed) : undefined),
  'must be a number from 0 to 1',
);

/** Returns a schema for a comma-separated list of pairs. `pair` captures the key and the value of one item. */
export function pairs(pair: RegExp, complaint: string): Flag<Record<string, string>>['schema'] {
  return readWith((typed) => {
    const found = typed.split(',').map((each) => pair.exec(each.trim()));
    return found.every((each) => each !== null)
      ? Object.fromEntries(found.map(([, key, value]) => [key!, value!]))
      : undefined;
  }, complaint);
}

/** Declares a switch that is off unless it is given. */
export function onOff(help: string): Flag<boolean> & { readonly default: string } {
  return { help, schema: boolean, default: 'false' };
}

/** Turns `redisTimeout` into `REDIS_TIMEOUT`, the part of a variable's name after a prefix such as `WEIR_`. */
export function variableSuffix(key: string): string {
  return snakeCase(key).toUpperCase();
}

/** Turns `redisTimeout` into `--redis-timeout`. */
export function flagName(key: string): string {
  return `--${snakeCase(key).replaceAll('_', '-')}`;
}
