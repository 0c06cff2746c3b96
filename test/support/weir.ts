// Runs the built program in dist/ as a child process.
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

/** Waits until a started weir process logs that it is serving, and adds methods for talking to it. */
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
    /** Sends the request `count` times, `inFlight` at a time, and resolves to how many calls passed. */
    async passes(count, request, inFlight = 1) {
      let left = count;
      let passed = 0;
      const lane = async () => {
        while (left-- > 0) if ((await client.shouldRateLimit(request)).overallCode === 'OK') passed++;
      };
      await Promise.all(Array.from({ length: inFlight }, lane));
      return passed;
    },
    /** Resolves to a metric's value, or undefined. `series` is the name and labels exactly as /metrics prints them. */
    async metric(series) {
      const line = (await (await get('/metrics')).text()).split('\n').find((each) => each.startsWith(`${series} `));
      return line && Number(line.slice(series.length));
    },
  });
}

/**
 * `rules` is a path or a list of rules. The Redis timeout is long, so that a slow test machine does not look
 * like a failed Redis. The warm-up is short, since a whole one would take most of a test's time.
 */
export function startWeir(rules, { redis, args = [], env } = {}) {
  const flags = [
    ...['--rules-file', typeof rules === 'string' ? rules : rulesFile(rules), ...ON_LOOPBACK],
    ...['--warm-up', '100ms'],
    ...(redis ? ['--redis-address', redis.address, '--redis-timeout', '10s'] : []),
    ...args,
  ];
  return serving(start(process.execPath, [WEIR, ...flags], { env: { ...process.env, ...env } }));
}
