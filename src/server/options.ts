// The public types of `startServer` and `createLimiter`: their options, and the running server.
import type * as z from 'zod';
import type { Rules } from '../rules/inline-types.js';
import type { Flag } from '../settings/flag.js';
import { FLAGS, LIMITER_FLAGS } from '../settings/flags.js';

/**
 * The type of a flag's option. A switch, a number and a choice of words keep their types. Anything else, such as a
 * duration, is given as text.
 */
type OptionOf<Declared, Value> = Declared extends { takes: 'duration' }
  ? string
  : Value extends boolean | number | string
    ? Value
    : string;

function optionsOf<Flags extends Record<string, Flag<unknown>>>(
  flags: Flags,
): { readonly [Key in keyof Flags]?: OptionOf<Flags[Key], z.output<Flags[Key]['schema']>> } {
  return Object.fromEntries(Object.keys(flags).map((key) => [key, undefined])) as Record<keyof Flags, undefined>;
}

/**
 * An object with every flag as a key, and no values. TypeScript writes this value's type out in full in the
 * declarations, so a program that uses the package needs none of the types behind the flags.
 */
export const UNSET_OPTIONS = optionsOf(FLAGS);
export const UNSET_LIMITER_OPTIONS = optionsOf(LIMITER_FLAGS);

type FlagOptions = typeof UNSET_OPTIONS;
type LimiterFlagOptions = typeof UNSET_LIMITER_OPTIONS;

/**
 * The flags of `weir`, in camel case, with the same values and defaults. A duration is text, such as `100ms`. The
 * environment is not read.
 */
export interface ServerOptions extends FlagOptions {
  /** The rule files or folders. Give either this option or `xdsAddress`. */
  readonly rulesFile?: string | readonly string[];
}

/** The flags of `weir` that need no port, in camel case. `responseHeaders` is on by default, and `logLevel` is `warn`. */
export interface LimiterOptions extends LimiterFlagOptions {
  /** The rules, as a rule file would have them. Give either this option or `rulesFile`. */
  readonly rules?: Rules;
  /** The rule files or folders, which are reloaded when they change. */
  readonly rulesFile?: string | readonly string[];
}

export interface RunningServer {
  /** The `host:port` of each port, as a client on this machine would dial it, or `off`. */
  readonly addresses: {
    readonly grpc: string;
    readonly http: string;
    readonly debug: string;
    readonly prometheus?: string;
  };
  /** Reads the rules again now, as SIGHUP does. Bad rules are logged, and the last good rules stay in force. */
  reload(): Promise<void>;
  /** Fails readiness, drains and flushes, as SIGTERM does. */
  close(): Promise<void>;
}
