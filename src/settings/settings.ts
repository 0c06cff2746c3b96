// Reads the settings from flags, variables or `startServer`'s options into one typed object.
import { existsSync } from 'node:fs';
import type * as z from 'zod';
import { quote } from '../base/text.js';
import type { RuntimeFolder } from '../rules/sources/find-files.js';
import { ANSWER_FLAGS } from './answer-flags.js';
import { variableSuffix, type Flag } from './flag.js';
import { FLAGS } from './flags.js';
import { IMPORT_FLAGS } from './import-flags.js';

/** The error for a wrong flag, variable or option. Its message is one plain line. */
export class SettingsError extends Error {
  override readonly name = 'SettingsError';
}

export function insist(holds: boolean, complaint: string): asserts holds {
  if (!holds) throw new SettingsError(complaint);
}

type Values<Flags extends Record<string, Flag<unknown>>> = {
  readonly [Key in keyof Flags]:
    z.output<Flags[Key]['schema']> | (Flags[Key] extends { default: string } ? never : undefined);
};

export type Settings = {
  readonly rulesFile: readonly string[];
  /** Is set if the rules' path is envoyproxy/ratelimit's, and not one that was given to weir. */
  readonly runtimeFolder?: RuntimeFolder;
  /** Is set if the debug address is envoyproxy/ratelimit's, which starts even if it cannot listen there. */
  readonly debugAddrMayFail?: boolean;
} & Values<typeof FLAGS>;

function pick<Flags extends Record<string, Flag<unknown>>>(flags: Flags): (settings: Values<Flags>) => Values<Flags> {
  return (settings) => Object.fromEntries(Object.keys(flags).map((key) => [key, settings[key]])) as Values<Flags>;
}

export const importSettings = pick(IMPORT_FLAGS);
export const answerSettings = pick({ ...ANSWER_FLAGS, dialect: IMPORT_FLAGS.dialect });

/** A setting as it was written. `by` is the flag, variable or option that gave it, for use in messages. */
export interface Given {
  readonly texts: readonly string[];
  readonly by: string;
  /** Whether the setting comes from envoyproxy/ratelimit's variables, or from their defaults. */
  readonly ofRatelimit?: boolean;
  readonly runtimeFolder?: RuntimeFolder;
}

/** A source of settings, such as the command line or the environment. It returns undefined for a setting it lacks. */
export type Layer = (key: string) => Given | undefined;

/** Makes a layer from the flags that the command line parser gives, or from the options of `startServer`. */
export function valuesLayer(values: object, nameOf: (key: string) => string): Layer {
  return (key) => {
    const value = (values as Record<string, unknown>)[key];
    return value === undefined || value === null ? undefined : { texts: [value].flat().map(String), by: nameOf(key) };
  };
}

/** Makes a layer that reads `WEIR_<FLAG>`, then r8limiter's `R8_<FLAG>`. An empty variable counts as unset. */
export function environmentLayer(env: NodeJS.ProcessEnv): Layer {
  return (key) => {
    const suffix = variableSuffix(key);
    const by = [`WEIR_${suffix}`, `R8_${suffix}`].find((name) => env[name]);
    if (by === undefined) return undefined;
    return { texts: key === 'rulesFile' ? env[by]!.split(',') : [env[by]!], by };
  };
}

function lookUp(key: string, layers: readonly Layer[]): Given | undefined {
  // Once a layer has the setting, later layers are not asked, since they could throw on a value that is overridden.
  return layers.reduce<Given | undefined>((given, layer) => given ?? layer(key), undefined);
}

/** Parses a setting from the first layer that has it, or else from its default. Throws a SettingsError if invalid. */
export function readSetting<T>(key: string, flag: Flag<T>, layers: readonly Layer[]): T | undefined {
  const given = lookUp(key, layers);
  const text = given?.texts.at(-1) || flag.default;
  if (text === undefined) return undefined;
  const result = flag.schema.safeParse(text);
  if (result.success) return result.data;
  throw new SettingsError(`${given?.by} ${flag.secret ? '' : `${quote(text)} `}${result.error.issues[0]!.message}`);
}

/** r8limiter reads its rules from this path by default. */
export const DEFAULT_RULES_FILE = '/env/rules.yaml';

export function readRulesPaths(layers: readonly Layer[]): Pick<Settings, 'rulesFile' | 'runtimeFolder'> {
  const given = lookUp('rulesFile', layers);
  const paths = given?.texts.filter((path) => path !== '') ?? [];
  if (paths.length > 0) return { rulesFile: paths, runtimeFolder: given!.runtimeFolder };
  if (existsSync(DEFAULT_RULES_FILE)) return { rulesFile: [DEFAULT_RULES_FILE] };
  throw new SettingsError('no rules were given: name a file or a folder with --rules-file');
}

export function readFlags<Flags extends Record<string, Flag<unknown>>>(
  flags: Flags,
  layers: readonly Layer[],
): Values<Flags> {
  const values = Object.entries(flags).map(([key, flag]) => [key, readSetting(key, flag, layers)]);
  return Object.fromEntries(values) as Values<Flags>;
}

export function readSettings(layers: readonly Layer[]): Settings {
  const flags = { ...readFlags(FLAGS, layers), debugAddrMayFail: lookUp('debugAddr', layers)?.ofRatelimit };
  if (flags.xdsAddress === undefined) return { ...flags, ...readRulesPaths(layers) };
  const [files, xds] = [lookUp('rulesFile', layers), lookUp('xdsAddress', layers)];
  insist(files === undefined, `rules come from files (${files?.by}) or over xDS (${xds?.by}), not both`);
  return { ...flags, rulesFile: [] };
}
