// Calls a running replica's debug port, for the commands that an operator uses on it.
import { readFile } from 'node:fs/promises';
import { Option, type Command } from 'commander';
import { printable, quote } from '../src/base/text.js';
import type { Caller } from '../src/limiter/rulebook/caller.js';
import { showWord } from '../src/rules/describe.js';
import { unit } from '../src/rules/scalars.js';
import { dialAddress } from '../src/settings/addresses.js';
import { address as hostAndPort } from '../src/settings/flag.js';
import { FLAGS } from '../src/settings/flags.js';
import { insist, readFlags, SettingsError } from '../src/settings/settings.js';
import { addFlags, layersOf, type TextEntry } from './arguments.js';
import { print, printError } from './output.js';

/** These flags are also read from the server's own variables, so that the commands work inside its container. */
export const ADMIN_FLAGS = {
  debugAddr: { ...FLAGS.debugAddr, schema: hostAndPort, help: "the replica's debug port" },
  adminToken: { ...FLAGS.adminToken, help: 'the admin token' },
  adminTokenFile: { ...FLAGS.adminTokenFile, help: 'a file that holds it' },
};
const TIMEOUT_MS = 10_000;

export interface AdminFlags {
  readonly domain?: string;
  readonly ownLimit?: string;
  readonly json?: boolean;
}

async function tokenOf(flags: object): Promise<string> {
  const { adminToken, adminTokenFile: file } = readFlags(ADMIN_FLAGS, layersOf(flags));
  const token = file
    ? await readFile(file, 'latin1').catch(({ message }: Error) => Promise.reject(new SettingsError(message)))
    : adminToken && Buffer.from(adminToken).toString('latin1');
  insist(token !== undefined, 'give the admin token with --admin-token-file or WEIR_ADMIN_TOKEN');
  return token.trim().replace(/\p{Cc}/gu, '');
}

/** Prints why the command has failed, and makes it exit 1. */
export function fail(cause: string): void {
  printError(`weir: ${printable(cause)}`);
  process.exitCode = 1;
}

/** Resolves to the route's answer, or fails the command and resolves to undefined. With a `body`, it is a POST. */
export async function ask<Answer>(
  path: string,
  body: object | undefined,
  flags: object,
  token?: string,
): Promise<Answer | undefined> {
  const address = dialAddress(readFlags(ADMIN_FLAGS, layersOf(flags)).debugAddr);
  try {
    const response = await fetch(`http://${address}${path}`, {
      ...(body && { method: 'POST', body: JSON.stringify(body) }),
      headers: token === undefined ? {} : { authorization: `Bearer ${token}` },
      signal: AbortSignal.timeout(TIMEOUT_MS),
    });
    const answer = (await response.json()) as Answer & { error?: string };
    if (!response.ok) throw new Error(answer.error);
    return answer;
  } catch (error) {
    const { message, cause } = error as Error & { cause?: NodeJS.ErrnoException };
    return void fail(`${address}: ${cause?.code ?? message}`);
  }
}

/** Calls an admin route, and prints its answer in lines or, with `--json`, as it came. */
export async function askAdmin<Answer>(
  path: string,
  body: object | undefined,
  flags: AdminFlags,
  linesOf: (answer: Answer) => string[],
  /** Picks the part of the answer to print, as text or as JSON. */
  select = (whole: Answer): Answer => whole,
): Promise<Answer | undefined> {
  const whole = await ask<Answer>(path, body, flags, await tokenOf(flags));
  const answer = whole && select(whole);
  if (answer !== undefined) print(flags.json ? JSON.stringify(answer) : linesOf(answer).map(printable).join('\n'));
  return answer;
}

/** Parses a descriptor's own limit, such as `5/minute` or `5/10minute`. */
function ownLimitOf(text: string): object {
  const [, requests, multiplier, word = ''] = /^(\d+)\/(\d*)([a-z]+)$/i.exec(text) ?? [];
  const { data: parsed } = unit.safeParse(word);
  insist(
    parsed !== undefined,
    `--own-limit ${quote(text)} must be a number and a unit, such as 5/minute or 5/10minute`,
  );
  return { requestsPerUnit: requests, unit: parsed.toUpperCase(), unitMultiplier: multiplier || undefined };
}

export function callOf({ domain, ownLimit }: AdminFlags, descriptors: readonly (readonly TextEntry[])[]): object {
  const limit = ownLimit === undefined ? undefined : ownLimitOf(ownLimit);
  return { domain, descriptors: descriptors.map((entries) => ({ entries, limit })) };
}

export function ownLimitOption(): Option {
  return new Option(
    '--own-limit <number/unit>',
    'the limit that Envoy sends with the descriptor, as weir top shows it',
  );
}

export function formatCaller(caller: Caller): string {
  const words = caller.map(
    ({ key, value, shared }) => `${showWord(key)}=${showWord(value)}${shared ? ' (shared)' : ''}`,
  );
  return words.join(' ') || '(every caller)';
}

export function addAdminCommand(
  program: Command,
  name: string,
  description: string,
  examples: readonly string[],
): Command {
  const command = program.command(name).description(description).option('--json', 'print the answer as JSON');
  addFlags(command, ADMIN_FLAGS);
  const lines = examples.map((example) => `\n  weir ${name} --admin-token-file token ${example}`.trimEnd());
  return command.addHelpText('after', `\n${examples.length > 1 ? 'Examples' : 'Example'}:${lines.join('')}`);
}
