// `weir call`: a command-line client that calls a running service, once or at a rate.
import { readFileSync } from 'node:fs';
import type { Command } from 'commander';
import type { Client, RateLimitRequest } from '../../src/client/types.js';
import { readWith } from '../../src/rules/scalars.js';
import { dialAddress, type ListenAddress } from '../../src/settings/addresses.js';
import {
  address as hostAndPort,
  addressOrSocket,
  duration,
  flagName,
  text,
  wholeNumber,
  type Flag,
} from '../../src/settings/flag.js';
import { FLAGS } from '../../src/settings/flags.js';
import { readSetting, SettingsError, valuesLayer } from '../../src/settings/settings.js';
import { addFlags, layersOf, parseDescriptors } from '../arguments.js';
import { callAtRate } from './at-rate.js';
import { callInTurn } from './in-turn.js';
import { printError } from '../output.js';

const DEFAULT_DURATION_MS = 10_000;

const rate = readWith(
  (typed) => (Number(typed) > 0 && Number(typed) <= 100_000 ? Number(typed) : undefined),
  'must be a number above 0, and at most 100000',
);

const pem = readWith((path) => {
  try {
    return readFileSync(path, 'latin1');
  } catch {
    return undefined;
  }
}, 'cannot be read');

const CALL_FLAGS = {
  grpcAddr: { ...FLAGS.grpcAddr, schema: addressOrSocket, help: "the service's gRPC port" },
  httpAddr: { ...FLAGS.httpAddr, schema: hostAndPort, help: "the service's HTTP port; implies --http" },
  tlsCa: { takes: 'path', help: 'call over TLS, and trust this CA', schema: pem },
  tlsCert: { takes: 'path', help: 'a client certificate', schema: pem },
  tlsKey: { takes: 'path', help: 'its key', schema: pem },
  tlsServerName: { takes: 'name', help: "what the service's certificate must be for", schema: text },
  hits: {
    takes: 'number',
    help: 'the cost for each descriptor; 0 only checks (default: 1)',
    schema: wholeNumber(0, Number.MAX_SAFE_INTEGER),
  },
  count: { takes: 'number', help: 'how many calls to make', schema: wholeNumber(1, 1e9) },
  rate: { takes: 'number', help: 'calls a second; prints a summary instead of each answer', schema: rate },
  duration: { takes: 'duration', help: 'how long to call at the rate (default: 10s)', schema: duration(1) },
  timeout: { takes: 'duration', help: 'how long to wait for an answer', schema: duration(1), default: '5s' },
} as const satisfies Record<string, Flag<unknown>>;

const HELP = `
A refusal is an answer. It exits 1 only when a call gets none.

Examples:
  weir call --domain demo user=alice + account=acme
  weir call --domain edge --rate 200 --duration 5s tenant=acme`;

interface CallFlags {
  readonly domain: string;
  readonly http?: boolean;
  readonly httpAddr?: string;
  readonly refund?: boolean;
  readonly json?: boolean;
}

async function run(words: string[], flags: CallFlags): Promise<void> {
  const read = <T>(key: keyof typeof CALL_FLAGS, flag: Flag<T>): T | undefined =>
    readSetting(key, flag, [valuesLayer(flags, flagName)]);
  const hitsAddend = read('hits', CALL_FLAGS.hits);
  const count = read('count', CALL_FLAGS.count);
  const perSecond = read('rate', CALL_FLAGS.rate);
  const durationMs = read('duration', CALL_FLAGS.duration);
  if (durationMs !== undefined && perSecond === undefined) throw new SettingsError('--duration needs --rate');
  if (durationMs !== undefined && count !== undefined) throw new SettingsError('give --count or --duration, not both');
  const request: RateLimitRequest = {
    domain: flags.domain,
    descriptors: parseDescriptors(words).map((entries) => ({ entries, hitsAddend, isNegativeHits: flags.refund })),
  };

  // The address is also read from the server's own variable, so that the command works inside its container.
  const protocol = flags.http || flags.httpAddr !== undefined ? 'http' : 'grpc';
  const address = dialAddress(
    readSetting<ListenAddress>(`${protocol}Addr`, CALL_FLAGS[`${protocol}Addr`], layersOf(flags))!,
  );
  const { createClient } = await import('../../src/client/client.js');
  const [ca, cert, key, serverName] = (['tlsCa', 'tlsCert', 'tlsKey', 'tlsServerName'] as const).map((name) =>
    read(name, CALL_FLAGS[name]),
  );
  const tls = (ca ?? cert ?? key ?? serverName) === undefined ? undefined : { ca, cert, key, serverName };
  const timeoutMs = read('timeout', CALL_FLAGS.timeout);
  let client: Client;
  try {
    client = createClient({ address, protocol, tls, timeoutMs });
  } catch (error) {
    throw new SettingsError((error as Error).message);
  }
  const json = flags.json ?? false;
  try {
    if (perSecond === undefined) await callInTurn(client, request, count ?? 1, json);
    else {
      const total = count ?? Math.ceil((perSecond * (durationMs ?? DEFAULT_DURATION_MS)) / 1000);
      await callAtRate(client, request, { perSecond, total, json });
    }
  } catch (error) {
    printError(`weir: the call to ${address} failed: ${(error as Error).message.replace(/\s+/g, ' ').trim()}`);
    process.exitCode = 1;
  } finally {
    client.close();
  }
}

export function addCall(program: Command): void {
  const command = program
    .command('call')
    .description('call a running service, once or at a rate')
    .argument('<key=value...>', "the descriptor's entries; a + on its own starts another descriptor")
    .requiredOption('--domain <name>', 'the domain of the call')
    .option('--http', 'call over HTTP instead of gRPC');
  addFlags(command, CALL_FLAGS);
  command
    .option('--refund', 'give the hits back')
    .option('--json', 'print each answer, or the summary, as JSON')
    .addHelpText('after', HELP)
    .action(run);
}
