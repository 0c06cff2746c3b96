// Creates a replica's gRPC, HTTP, debug and Prometheus ports, and opens them.
import type { Logger } from 'pino';
import { createGrpcServer } from '../grpc/server.js';
import { createApiApp } from '../http/api.js';
import { createBaseApp } from '../http/app.js';
import { createDebugApp } from '../http/debug.js';
import { formatAddress, OFF, type ListenAddress } from '../settings/addresses.js';
import { insist, type Settings } from '../settings/settings.js';
import type { Engine } from './engine.js';
import { grpcTlsOf } from './grpc-tls.js';
import { httpPortOf } from './http-port.js';
import { listen } from './listen.js';
import { adminOf, statusOf } from './operator.js';
import type { Port, Ports } from './port.js';
import type { Readiness } from './readiness.js';

export async function createPorts(
  settings: Settings,
  engine: Engine,
  readiness: Readiness,
  strayVariables: readonly string[],
  log: Logger,
  notices: Logger,
): Promise<Ports> {
  insist(
    settings.grpcAddr !== OFF || settings.httpAddr !== OFF,
    '--grpc-addr and --http-addr are both off, so no call could come',
  );
  const { limiter, quotas, statistics, warnings, metrics, ratelimitMetrics } = engine;
  const shared = { metricsText: () => metrics.text(), whyNotReady: readiness.whyNot, warnings, log };
  async function* allMetrics(): AsyncGenerator<string> {
    yield* ratelimitMetrics!.prometheusText();
    yield '\n';
    yield* metrics.text();
  }
  const [tls, admin] = [await grpcTlsOf(settings), await adminOf(settings, engine, log)];
  const grpc = await createGrpcServer(settings, { ...shared, limiter, quotas, statistics, tls });
  metrics.watchPort(grpc, tls?.certificates);
  const api = await httpPortOf(createApiApp(shared, limiter));
  const debug = await httpPortOf(
    createDebugApp(shared, {
      ...statusOf(settings, engine, readiness, strayVariables),
      admin,
      dialect: settings.dialect,
      statsText: ratelimitMetrics?.statsText,
    }),
  );
  const { prometheusAddr, prometheusPath } = settings;
  const prometheus =
    prometheusAddr && (await httpPortOf(createBaseApp({ ...shared, metricsText: allMetrics }, prometheusPath)));

  async function open(
    { listener }: Port,
    address: ListenAddress | typeof OFF,
    key: string,
  ): Promise<ListenAddress | undefined> {
    if (address === OFF) return undefined;
    const bound = await listen(listener, address, key);
    // An accept can fail, for example when file descriptors run out. The listener keeps running.
    listener.on('error', (error: Error) => log.error({ cause: error.message }, 'could not accept a connection'));
    return bound;
  }

  /** envoyproxy/ratelimit goes on limiting if DEBUG_PORT cannot be opened. A free port on loopback keeps weir's tools working. */
  async function openDebug(): Promise<ListenAddress | undefined> {
    try {
      return await open(debug, settings.debugAddr, 'debugAddr');
    } catch (error) {
      if (!settings.debugAddrMayFail) throw error;
      const bound = await open(debug, { host: '127.0.0.1', port: 0 }, 'debugAddr');
      notices.warn(`${(error as Error).message}, so the debug port is ${formatAddress(bound!)} instead`);
      return bound;
    }
  }
  return {
    forCalls: [grpc, api],
    forOperators: prometheus ? [debug, prometheus] : [debug],
    // The debug port opens last, so that every port is open once /readyz answers.
    open: async () => ({
      grpc: await open(grpc, settings.grpcAddr, 'grpcAddr'),
      http: await open(api, settings.httpAddr, 'httpAddr'),
      ...(prometheus && { prometheus: await open(prometheus, prometheusAddr, 'prometheusAddr') }),
      debug: await openDebug(),
    }),
  };
}
