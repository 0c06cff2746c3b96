// The argument parsing that the commands share: flags, the environment, and descriptors written as `key=value` words.
import { existsSync } from 'node:fs';
import { basename } from 'node:path';
import { Option, type Command } from 'commander';
import { quote } from '../src/base/text.js';
import { showWord } from '../src/rules/describe.js';
import { flagName, type Flag } from '../src/settings/flag.js';
import { ratelimitLayer, wantsRatelimitCompatibility } from '../src/settings/ratelimit/layer.js';
import {
  DEFAULT_RULES_FILE,
  environmentLayer,
  SettingsError,
  valuesLayer,
  type Layer,
} from '../src/settings/settings.js';

/** Turns Go's `-rules-file x` into `--rules-file x`. A flag's value is left alone, even if it starts with a dash. */
export function fromGoSpelling(args: readonly string[], program: Command): string[] {
  const options = [program, ...program.commands].flatMap((command) => command.options);
  let isValue = false;
  let flagsEnded = false;
  return args.map((typed) => {
    const arg = !isValue && !flagsEnded && /^-[a-z][a-z-]+(=|$)/.test(typed) ? `-${typed}` : typed;
    flagsEnded ||= !isValue && arg === '--';
    isValue = !isValue && options.some(({ long, required }) => long === arg && required);
    return arg;
  });
}

/**
 * Adds the flags to the command. Defaults are only shown in the help here: `readSetting` applies them, so that an
 * environment variable wins over a default.
 */
export function addFlags(command: Command, flags: Readonly<Record<string, Flag<unknown>>>): void {
  for (const [key, { takes, help, default: fallback }] of Object.entries(flags)) {
    if (takes === undefined) command.option(`${flagName(key)} [true|false]`, help);
    else command.option(`${flagName(key)} <${takes}>`, fallback ? `${help} (default: ${fallback})` : help);
  }
}

export function rulesFileOption(): Option {
  return new Option('--rules-file <path>', 'a rule file or a folder of them; may be repeated').argParser(
    (path, earlier: string[] | undefined) => [...(earlier ?? []), path],
  );
}

/**
 * Whether the first argument is a path such as `/bin/ratelimit`. That happens when a container's entry point is weir,
 * and its command was written for envoyproxy/ratelimit.
 */
const NAMED_RATELIMIT = /^\/.*\/ratelimit$/.test(process.argv[2] ?? '');
/** `weir serve` means the same as `weir`. */
export const ARGUMENTS = process.argv.slice(NAMED_RATELIMIT || process.argv[2] === 'serve' ? 3 : 2);
export const HAS_OWN_RULES =
  ARGUMENTS.some((arg) => /^--?(rules-file|xds-address|examples)(=|$)/.test(arg)) ||
  ['rulesFile', 'xdsAddress'].some(environmentLayer(process.env)) ||
  existsSync(DEFAULT_RULES_FILE);
export const IS_RATELIMIT_COMPATIBLE = wantsRatelimitCompatibility(
  process.env,
  NAMED_RATELIMIT ? 'ratelimit' : basename(process.argv[1]!),
  HAS_OWN_RULES,
);

/** Returns the sources of settings by precedence: flags, weir's variables, then envoyproxy/ratelimit's variables. */
export function layersOf(flags: object, warn?: (warning: string) => void): Layer[] {
  const own = [valuesLayer(flags, flagName), environmentLayer(process.env)];
  return IS_RATELIMIT_COMPATIBLE ? [...own, ratelimitLayer(process.env, warn)] : own;
}

export interface TextEntry {
  readonly key: string;
  readonly value: string;
}

/** Parses `key=value` words into descriptors. A `+` on its own starts the next descriptor. */
export function parseDescriptors(words: readonly string[]): TextEntry[][] {
  const descriptors: TextEntry[][] = [[]];
  for (const word of words) {
    const at = word.indexOf('=');
    if (word === '+') descriptors.push([]);
    else if (at > 0) descriptors.at(-1)!.push({ key: word.slice(0, at), value: word.slice(at + 1) });
    else throw new SettingsError(`${quote(word)} is not an entry: write key=value, or + between descriptors`);
  }
  return descriptors;
}

/** Formats one descriptor as `key=value` words. */
export function formatEntries(entries: readonly TextEntry[]): string {
  return entries.map(({ key, value }) => `${showWord(key)}=${showWord(value)}`).join(' ');
}
