import net from 'node:net';
import type { Duplex } from 'node:stream';
import { ServerCredentials } from '@grpc/grpc-js';
import type { Logger } from 'pino';
import { ConnectionError } from '../http2/protocol.js';
import { Http2Server } from '../http2/server.js';
import type { Decider } from '../limiter/call.js';
import { fastApplication } from './fast/application.js';
import { Relay } from './fast/relay.js';
import type { Route } from './fast/route.js';
import { Health } from './health.js';
import { createGrpcJsServer, unaryMethods } from './services.js';

export interface GrpcOptions {
  readonly grpcTransport: 'fast' | 'grpc-js';
  readonly maxConnections: number;
}

/** A client that is cut off will do the same again, so this is said only now and then. */
const FAULT_LOG_EVERY_MS = 60_000;

export interface GrpcServer {
  /** Not listening yet. */
  readonly listener: net.Server;
  /** Takes no new connections, and resolves when the calls under way have been answered. */
  drain(): Promise<void>;
  /** Cuts whatever is left. */
  destroy(): void;
}

/** The gRPC port. One listener serves both transports, which differ only in who reads the sockets. */
export function createGrpcServer(
  options: GrpcOptions,
  limiter: Decider,
  whyNotReady: () => string | undefined,
  log: Logger,
): GrpcServer {
  const health = new Health(whyNotReady);
  const unary = unaryMethods(limiter, health);
  const grpcJs = createGrpcJsServer(unary, health);
  const injector = grpcJs.createConnectionInjector(ServerCredentials.createInsecure());
  const inject = (connection: Duplex): void => injector.injectConnection(connection);
  let faultLoggedAtMs = -Infinity;
  const onFault = (error: Error): void => {
    if (!(error instanceof ConnectionError)) return log.error({ err: error }, 'closed a gRPC connection after a bug');
    const due = performance.now() - faultLoggedAtMs >= FAULT_LOG_EVERY_MS;
    if (due) faultLoggedAtMs = performance.now();
    log[due ? 'warn' : 'debug']({ cause: error.message }, 'closed a gRPC connection');
  };
  const fast = options.grpcTransport === 'fast' ? new Http2Server<Route>(options.maxConnections, onFault) : undefined;

  const sockets = new Set<net.Socket>();
  const listener = net.createServer({ noDelay: true, keepAlive: true, keepAliveInitialDelay: 60_000 }, (socket) => {
    sockets.add(socket.on('close', () => sockets.delete(socket)));
    if (!fast) return inject(socket);
    const relay = new Relay(inject);
    fast.serve(
      socket.on('close', () => relay.close()),
      fastApplication(unary, relay),
    );
  });
  // The fast transport tells those over the limit why, which takes a socket for a moment. Beyond that, none is opened.
  listener.maxConnections = fast ? 2 * options.maxConnections : options.maxConnections;

  return {
    listener,
    drain() {
      health.endWatches();
      if (fast) fast.drain();
      else injector.destroy();
      return new Promise((resolve) => listener.close(() => resolve()));
    },
    destroy() {
      listener.close();
      for (const socket of sockets) socket.destroy();
      grpcJs.forceShutdown();
    },
  };
}
