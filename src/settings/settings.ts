import { existsSync } from 'node:fs';
import type { z } from 'zod';
import { quote } from '../rules/mistakes.js';
import { flagName, type Flag } from './flag.js';
import { FLAGS } from './flags.js';

/** A wrong flag, variable or option. The message is one plain line. */
export class SettingsError extends Error {
  override readonly name = 'SettingsError';
}

export function insist(holds: boolean, complaint: string): asserts holds {
  if (!holds) throw new SettingsError(complaint);
}

type Flags = typeof FLAGS;

export type Settings = { readonly rulesFile: readonly string[] } & {
  readonly [Key in keyof Flags]:
    z.output<Flags[Key]['schema']> | (Flags[Key] extends { default: string } ? never : undefined);
};

/** A setting as it was written, and what to call it in a message. */
export interface Given {
  readonly texts: readonly string[];
  readonly by: string;
}

/** Somewhere that settings come from. */
export type Layer = (key: string) => Given | undefined;

/** Flags as the command line parser gives them, or the options of `startServer`. */
export function valuesLayer(values: object, nameOf: (key: string) => string): Layer {
  return (key) => {
    const value = (values as Record<string, unknown>)[key];
    return value === undefined ? undefined : { texts: [value].flat().map(String), by: nameOf(key) };
  };
}

/** `WEIR_<FLAG>`, then r8limiter's `R8_<FLAG>`. An empty variable is an unset one. */
export function environmentLayer(env: NodeJS.ProcessEnv): Layer {
  return (key) => {
    const suffix = flagName(key).slice(2).replaceAll('-', '_').toUpperCase();
    const by = [`WEIR_${suffix}`, `R8_${suffix}`].find((name) => env[name]);
    if (by === undefined) return undefined;
    return { texts: key === 'rulesFile' ? env[by]!.split(',') : [env[by]!], by };
  };
}

function lookUp(key: string, layers: readonly Layer[]): Given | undefined {
  return layers.map((layer) => layer(key)).find((given) => given !== undefined);
}

/** The first layer that has the setting wins. */
export function readSetting<T>(key: string, flag: Flag<T>, layers: readonly Layer[]): T | undefined {
  const given = lookUp(key, layers);
  const text = given?.texts.at(-1) || flag.default;
  if (text === undefined) return undefined;
  const result = flag.schema.safeParse(text);
  if (result.success) return result.data;
  throw new SettingsError(`${given?.by} ${flag.secret ? '' : `${quote(text)} `}${result.error.issues[0]!.message}`);
}

/** Where r8limiter looks. */
export const DEFAULT_RULES_FILE = '/env/rules.yaml';

export function readRulesPaths(layers: readonly Layer[]): string[] {
  const paths = lookUp('rulesFile', layers)?.texts.filter((path) => path !== '') ?? [];
  if (paths.length > 0) return paths;
  if (existsSync(DEFAULT_RULES_FILE)) return [DEFAULT_RULES_FILE];
  throw new SettingsError('no rules were given: name a file or a folder with --rules-file');
}

export function readSettings(layers: readonly Layer[]): Settings {
  const flags: Record<string, Flag<unknown>> = FLAGS;
  const values = Object.entries(flags).map(([key, flag]) => [key, readSetting(key, flag, layers)]);
  return { ...Object.fromEntries(values), rulesFile: readRulesPaths(layers) } as Settings;
}
