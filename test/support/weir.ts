// The built program, as a process.
import { join, resolve } from 'node:path';
import { createClient } from '../../src/index.js';
import { rulesText } from './rules.js';
import { atEnd, folderWith, run, start, until } from './scope.js';

export const WEIR = resolve('dist/cmd/weir.js');
export const ON_LOOPBACK = ['--grpc-addr', '127.0.0.1:0', '--http-addr', '127.0.0.1:0', '--debug-addr', '127.0.0.1:0'];

export function runWeir(args, options) {
  return run(process.execPath, [WEIR, ...args], options);
}

export function rulesFile(rules) {
  return join(folderWith({ 'rules.yaml': rulesText(rules) }), 'rules.yaml');
}

/** Waits until a process that was started serves. */
export async function serving(running) {
  const logs = () => (running.stdout.match(/^\{.*\}$/gm) ?? []).map((line) => JSON.parse(line));
  const { grpc, http, debug } = await until(() => logs().find(({ msg }) => msg === 'serving'), running.output);
  const client = createClient({ address: grpc, timeoutMs: 30_000 });
  atEnd(() => client.close());
  const get = (path) => fetch(`http://${debug}${path}`);
  return Object.assign(running, {
    grpc,
    http,
    debug,
    logs,
    get,
    call: client.shouldRateLimit,
    /** How many of these calls pass, with this many in flight. */
    async passes(count, request, inFlight = 1) {
      let left = count;
      let passed = 0;
      const lane = async () => {
        while (left-- > 0) if ((await client.shouldRateLimit(request)).overallCode === 'OK') passed++;
      };
      await Promise.all(Array.from({ length: inFlight }, lane));
      return passed;
    },
    /** The value of the series written exactly so, or undefined. */
    async metric(series) {
      const line = (await (await get('/metrics')).text()).split('\n').find((each) => each.startsWith(`${series} `));
      return line && Number(line.slice(series.length));
    },
  });
}

/** `rules` is a path or a list of rules. A slow test machine must not look like a failed Redis, hence the timeout. */
export function startWeir(rules, { redis, args = [], env } = {}) {
  const flags = [
    ...['--rules-file', typeof rules === 'string' ? rules : rulesFile(rules), ...ON_LOOPBACK],
    ...(redis ? ['--redis-address', redis.address, '--redis-timeout', '10s'] : []),
    ...args,
  ];
  return serving(start(process.execPath, [WEIR, ...flags], { env: { ...process.env, ...env } }));
}
