import { createGrpcServer } from '../grpc/server.js';
import { createApiApp } from '../http/api.js';
import { createDebugApp } from '../http/debug.js';
import { FileSource } from '../rules/sources/file-source.js';
import type { Settings } from '../settings/settings.js';
import { createLogger } from '../telemetry/log.js';
import { Metrics } from '../telemetry/metrics.js';
import { createEngine } from './engine.js';
import { httpPortOf } from './http-port.js';
import { listen } from './listen.js';
import type { RunningServer } from './options.js';

/** The last flush gets this long even when the drain has used up the grace period. */
const LEAST_FLUSH_MS = 2000;

async function waitAtMost(work: Promise<unknown>, ms: number): Promise<void> {
  let timer: NodeJS.Timeout | undefined;
  await Promise.race([work, new Promise((resolve) => (timer = setTimeout(resolve, ms)))]);
  clearTimeout(timer);
}

/** Starts a replica. Rejects with a RulesError or a SettingsError, and then leaves nothing running. */
export async function serve(settings: Settings): Promise<RunningServer> {
  const log = createLogger(settings.logLevel);
  const source = new FileSource(settings.rulesFile, (file) =>
    log.warn({ file }, 'passed over a file in a rules folder: only .yaml, .yml, .json or no extension is read'),
  );
  const metrics = new Metrics();
  const { limiter, rules, tiers, redis } = await createEngine(settings, await source.load(), metrics, log);

  let closing: Promise<void> | undefined;
  const shared = { metricsText: () => metrics.text(), isReady: () => closing === undefined, log };
  const grpc = createGrpcServer(settings, limiter, log);
  const api = await httpPortOf(createApiApp(shared, limiter));
  const debug = await httpPortOf(createDebugApp(shared, rules));

  /** Hits are flushed as the drain begins too, in case the process is killed before it ends. */
  async function stop(graceMs: number): Promise<void> {
    const deadlineMs = performance.now() + graceMs;
    source.close();
    tiers.drain();
    await waitAtMost(Promise.all([grpc.drain(), api.drain()]), graceMs);
    grpc.destroy();
    api.destroy();
    const hits = await tiers.close(Math.max(deadlineMs - performance.now(), LEAST_FLUSH_MS));
    if (hits > 0) log.warn({ hits }, 'stopped with hits that Redis has not confirmed');
    redis?.close();
    debug.destroy();
  }

  async function close(): Promise<void> {
    log.info('draining');
    await stop(settings.shutdownGracePeriod);
    log.info('stopped');
  }

  // The ports open after the first try at Redis, so that no call falls back only because it came early. The debug
  // port opens last: once /readyz answers, all three do.
  await redis?.connect();
  let addresses: RunningServer['addresses'];
  try {
    addresses = {
      grpc: await listen(grpc.listener, settings.grpcAddr, 'grpcAddr'),
      http: await listen(api.listener, settings.httpAddr, 'httpAddr'),
      debug: await listen(debug.listener, settings.debugAddr, 'debugAddr'),
    };
  } catch (error) {
    await stop(0);
    throw error;
  }
  // Such as running out of file descriptors. The listener carries on.
  for (const { listener } of [grpc, api, debug]) {
    listener.on('error', (error: Error) => log.error({ cause: error.message }, 'could not accept a connection'));
  }
  source.watch((result) => rules.update(result));

  if (!redis) log.info('no Redis is configured, so every tier counts in this process');
  const { version, rules: loaded } = rules.ruleSet;
  log.info({ ...addresses, transport: settings.grpcTransport, rules: loaded.length, version }, 'serving');
  return { addresses, reload: () => source.reload(), close: () => (closing ??= close()) };
}
