// The transport in which grpc-js reads the sockets.
import type { Http2Server, IncomingHttpHeaders, ServerHttp2Stream } from 'node:http2';
import {
  Server,
  ServerCredentials,
  status,
  type handleBidiStreamingCall,
  type handleUnaryCall,
  type UntypedHandleCall,
} from '@grpc/grpc-js';
import { MAX_STREAMS } from '../http2/protocol.js';
import { MAX_REQUEST_BYTES } from '../limiter/call.js';
import { PREFIX_BYTES, type Methods, type StreamMethod, type UnaryMethod } from './method.js';
import { NOT_GRPC, tooLarge, type CallFaults, type Transport, type TransportSettings } from './transport.js';

const same = (bytes: Buffer): Buffer => bytes;

function unaryHandler(method: UnaryMethod, faults: CallFaults): handleUnaryCall<Buffer, Buffer> {
  return (call, callback) =>
    method(call.request, 0, call.request.length, {
      get abandoned() {
        return call.cancelled || Number(call.getDeadline()) <= Date.now();
      },
      timeoutMs: call.getDeadline() === Infinity ? 0 : Math.max(1, Number(call.getDeadline()) - Date.now()),
      behindSinceMs: Infinity,
      header: (name) => call.metadata.get(name)[0]?.toString(),
      send(framed) {
        if (this.abandoned) faults.lateAnswer();
        callback(null, Buffer.from(framed.subarray(PREFIX_BYTES)));
      },
      fail: (code, details) => callback({ code, details }),
    });
}

function streamHandler(method: StreamMethod, faults: CallFaults): handleBidiStreamingCall<Buffer, Buffer> {
  return (call) => {
    let closed = false;
    const close = (): void => {
      if (closed) return;
      closed = true;
      handler.closed?.();
    };
    const end = (code: status, details = ''): void => {
      if (closed) return;
      if (code === status.OK) call.end();
      else call.emit('error', { code, details });
      close();
    };
    const guarded = (act: () => void): void => {
      try {
        if (!closed) act();
      } catch (error) {
        faults.bug(error);
        end(status.INTERNAL);
      }
    };
    const handler = method(
      { send: (message) => closed || call.write(message), pause: () => call.pause(), resume: () => call.resume(), end },
      MAX_REQUEST_BYTES,
    );
    call.on('data', (message: Buffer) => guarded(() => handler.message(message)));
    call.on('end', () => guarded(() => handler.halfClosed()));
    call.on('drain', () => guarded(() => handler.drained?.()));
    for (const event of ['cancelled', 'error', 'close']) call.on(event, close);
  };
}

type StreamListener = (stream: ServerHttp2Stream, headers: IncomingHttpHeaders) => void;

/**
 * Wraps grpc-js's own `stream` listener in `intercept`, since grpc-js has no hook for new streams. grpc-js answers some
 * streams without checking whether the client has already reset them, and Node then throws where nothing can catch the
 * error.
 */
function interceptStreams(server: Server, intercept: (inner: StreamListener) => StreamListener): void {
  const [http2Server] = (server as unknown as { http2Servers: Map<Http2Server, unknown> }).http2Servers.keys();
  const [inner] = http2Server!.listeners('stream') as [StreamListener];
  http2Server!.off('stream', inner).on('stream', intercept(inner));
}

/** Notes a warning for a call that grpc-js ended by itself. The status that it sent is the only sign of such a call. */
function noteOwnStatus({ sentHeaders, sentTrailers }: ServerHttp2Stream, isUnary: boolean, faults: CallFaults): void {
  const { 'grpc-status': code, 'grpc-message': details } = sentTrailers ?? sentHeaders ?? {};
  if (code === status.RESOURCE_EXHAUSTED && String(details).includes('larger%20than')) {
    faults.exceededBound(tooLarge(MAX_REQUEST_BYTES));
  } else if (
    code === status.UNIMPLEMENTED ||
    code === status.INTERNAL ||
    (isUnary && code === status.DEADLINE_EXCEEDED)
  ) {
    faults.failedCall(`grpc-js ended a call with ${status[code]}`);
  }
}

export function grpcJsTransport(methods: Methods, settings: TransportSettings, faults: CallFaults): Transport {
  const { maxConnectionAge, maxConnectionAgeGrace } = settings;
  const server = new Server({
    ...(maxConnectionAge > 0 && {
      'grpc.max_connection_age_ms': maxConnectionAge,
      'grpc.max_connection_age_grace_ms': maxConnectionAgeGrace,
    }),
    'grpc.max_receive_message_length': MAX_REQUEST_BYTES,
    'grpc.max_concurrent_streams': MAX_STREAMS,
    'grpc.enable_channelz': 0,
  });
  for (const [path, method] of methods.unary) server.register(path, unaryHandler(method, faults), same, same, 'unary');
  for (const [path, method] of methods.streaming) {
    server.register(path, streamHandler(method, faults) as UntypedHandleCall, same, same, 'bidi');
  }
  const injector = server.createConnectionInjector(ServerCredentials.createInsecure());

  let openStreams = 0;
  function onClose(): void {
    openStreams--;
  }
  interceptStreams(server, (inner) => (stream, headers) => {
    stream.on('error', () => undefined);
    if (stream.destroyed || stream.closed) return void stream.destroy();
    openStreams++;
    stream.on('close', onClose);
    // Envoy sends a timeout of 0 when it has none, which grpc-js would take for a deadline that has passed.
    if (/^0+[HMSmun]$/.test(String(headers['grpc-timeout']))) delete headers['grpc-timeout'];
    const path = headers[':path'] ?? '';
    if (!headers['content-type']?.startsWith('application/grpc')) faults.failedCall(NOT_GRPC);
    else if (!methods.unary.has(path) && !methods.streaming.has(path)) faults.unknownMethod(path);
    else stream.on('close', () => noteOwnStatus(stream, methods.unary.has(path), faults));
    stream.on('finish', () => {
      // grpc-js leaves a failed call's stream open for as long as the client does not end it. The reset waits for a turn,
      // because from Node 22 on this event can come before the status has left, and a reset would drop it.
      if (stream.sentHeaders?.['grpc-status'] === undefined) return;
      setImmediate(() => stream.closed || stream.destroyed || stream.state.remoteClose || stream.close());
    });
    try {
      inner(stream, headers);
    } catch (error) {
      faults.bug(error);
      stream.destroy();
    }
  });

  return {
    get openStreams() {
      return openStreams;
    },
    bufferedBytes: undefined,
    serve: (socket) => injector.injectConnection(socket),
    drain: () => injector.destroy(),
    destroy: () => server.forceShutdown(),
  };
}
