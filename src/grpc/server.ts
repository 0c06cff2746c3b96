import net from 'node:net';
import type { Duplex } from 'node:stream';
import { ServerCredentials } from '@grpc/grpc-js';
import type { Logger } from 'pino';
import { ConnectionError } from '../http2/protocol.js';
import { Http2Server } from '../http2/server.js';
import { MAX_REQUEST_BYTES, type Decider } from '../limiter/call.js';
import type { Quotas } from '../quota/quotas.js';
import { fastApplication } from './fast/application.js';
import { Relay } from './fast/relay.js';
import type { Route } from './fast/route.js';
import { Health } from './health.js';
import { createGrpcJsServer, createQuotaServer, MAX_REPORT_BYTES, unaryMethods } from './services.js';
import { terminateTls, type TlsOptions } from './tls.js';

export interface GrpcSettings {
  readonly grpcTransport: 'fast' | 'grpc-js';
  readonly maxConnections: number;
  /** In milliseconds. 0 for none. */
  readonly maxConnectionAge: number;
  readonly maxConnectionAgeGrace: number;
}

export interface GrpcParts {
  readonly limiter: Decider;
  readonly quotas: Quotas;
  readonly tls: TlsOptions | undefined;
  readonly whyNotReady: () => string | undefined;
  readonly log: Logger;
}

export interface GrpcServer {
  /** Not listening yet. */
  readonly listener: net.Server;
  readonly connections: number;
  /** Takes no new connections, and resolves when the calls under way have been answered. */
  drain(): Promise<void>;
  /** Cuts whatever is left. */
  destroy(): void;
}

/** A client that is cut off will do the same again, so this is said only now and then. */
const FAULT_LOG_EVERY_MS = 60_000;
/** So that connections that came together do not leave together. grpc-js has the same. */
const AGE_JITTER = 0.1;

function faultLogger(log: Logger): (cause: string) => void {
  let loggedAtMs = -Infinity;
  return (cause) => {
    const due = performance.now() - loggedAtMs >= FAULT_LOG_EVERY_MS;
    if (due) loggedAtMs = performance.now();
    log[due ? 'warn' : 'debug']({ cause }, 'closed a gRPC connection');
  };
}

function retireWhenOld(socket: net.Socket, drain: () => void, settings: GrpcSettings): void {
  const ageMs = settings.maxConnectionAge * (1 + AGE_JITTER * (2 * Math.random() - 1));
  let timer = setTimeout(() => {
    drain();
    timer = setTimeout(() => socket.destroy(), settings.maxConnectionAgeGrace).unref();
  }, ageMs).unref();
  socket.on('close', () => clearTimeout(timer));
}

/** The gRPC port. One listener serves both transports, which differ only in who reads the sockets. */
export function createGrpcServer(
  settings: GrpcSettings,
  { limiter, quotas, tls, whyNotReady, log }: GrpcParts,
): GrpcServer {
  const { grpcTransport, maxConnections, maxConnectionAge, maxConnectionAgeGrace } = settings;
  const logFault = faultLogger(log);
  const onFault = (error: Error): void =>
    error instanceof ConnectionError
      ? logFault(error.message)
      : log.error({ err: error }, 'closed a gRPC connection after a bug');
  const fast = grpcTransport === 'fast' ? new Http2Server<Route>(maxConnections, onFault) : undefined;

  const health = new Health(whyNotReady);
  const unary = unaryMethods(limiter, health);
  const ages = {
    'grpc.max_connection_age_ms': maxConnectionAge,
    'grpc.max_connection_age_grace_ms': maxConnectionAgeGrace,
  };
  const grpcJs = createGrpcJsServer(unary, health, quotas, !fast && maxConnectionAge > 0 ? ages : {});
  const injector = grpcJs.createConnectionInjector(ServerCredentials.createInsecure());
  const inject = (connection: Duplex): void => injector.injectConnection(connection);
  const quotaServer = createQuotaServer(quotas, MAX_REPORT_BYTES, {});
  const quotaInjector = quotaServer.createConnectionInjector(ServerCredentials.createInsecure());

  function serve(socket: net.Socket): void {
    if (!listener.listening) return void socket.destroy();
    if (!fast) return inject(socket);
    const relay = new Relay(inject, MAX_REQUEST_BYTES);
    const quotaRelay = new Relay((connection) => quotaInjector.injectConnection(connection), MAX_REPORT_BYTES);
    socket.on('close', () => [relay, quotaRelay].forEach((each) => each.close()));
    const link = fast.serve(socket, fastApplication(unary, relay, quotaRelay));
    if (maxConnectionAge > 0) retireWhenOld(socket, () => link.drain(), settings);
  }
  const accept = tls ? terminateTls(tls, serve, logFault, log) : serve;
  const sockets = new Set<net.Socket>();
  const listener = net.createServer({ noDelay: true, keepAlive: true, keepAliveInitialDelay: 60_000 }, (socket) => {
    sockets.add(socket.on('close', () => sockets.delete(socket)));
    accept(socket);
  });
  // The fast transport tells those over the limit why, which takes a socket for a moment. Beyond that, none is opened.
  listener.maxConnections = fast ? 2 * maxConnections : maxConnections;

  return {
    listener,
    get connections() {
      return sockets.size;
    },
    drain() {
      health.endWatches();
      if (fast) fast.drain();
      else injector.destroy();
      return new Promise((resolve) => listener.close(() => resolve()));
    },
    destroy() {
      tls?.certificates.close();
      listener.close();
      for (const socket of sockets) socket.destroy();
      for (const server of [grpcJs, quotaServer]) server.forceShutdown();
    },
  };
}
