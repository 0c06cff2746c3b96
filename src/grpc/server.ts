import net from 'node:net';
import type { Duplex } from 'node:stream';
import { ServerCredentials } from '@grpc/grpc-js';
import type { Logger } from 'pino';
import { ConnectionError } from '../http2/protocol.js';
import type { Decider } from '../limiter/call.js';
import { serveFast } from './fast/transport.js';
import { Health } from './health.js';
import { createGrpcJsServer, unaryMethods } from './services.js';

export interface GrpcServer {
  /** Not listening yet. */
  readonly listener: net.Server;
  /** Fails health checks, takes no new connections, and resolves when the calls under way have been answered. */
  drain(): Promise<void>;
  /** Cuts whatever is left. */
  destroy(): void;
}

/** The gRPC port. One listener serves both transports, which differ only in who reads the sockets. */
export function createGrpcServer(transport: 'fast' | 'grpc-js', limiter: Decider, log: Logger): GrpcServer {
  const health = new Health();
  const unary = unaryMethods(limiter, health);
  const grpcJs = createGrpcJsServer(unary, health);
  const injector = grpcJs.createConnectionInjector(ServerCredentials.createInsecure());
  const inject = (connection: Duplex): void => injector.injectConnection(connection);
  const onFault = (error: Error): void => {
    if (error instanceof ConnectionError) log.debug({ cause: error.message }, 'closed a connection that broke HTTP/2');
    else log.error({ err: error }, 'closed a gRPC connection after an internal error');
  };

  /** With what starts its drain, when the fast transport reads it. */
  const sockets = new Map<net.Socket, (() => void) | void>();
  const listener = net.createServer({ noDelay: true, keepAlive: true, keepAliveInitialDelay: 60_000 }, (socket) => {
    sockets.set(socket, transport === 'fast' ? serveFast(socket, unary, inject, onFault) : inject(socket));
    socket.on('close', () => sockets.delete(socket));
  });

  return {
    listener,
    drain() {
      health.stopServing();
      for (const drainSocket of sockets.values()) drainSocket?.();
      if (transport === 'grpc-js') injector.destroy();
      return new Promise((resolve) => listener.close(() => resolve()));
    },
    destroy() {
      listener.close();
      for (const socket of sockets.keys()) socket.destroy();
      grpcJs.forceShutdown();
    },
  };
}
