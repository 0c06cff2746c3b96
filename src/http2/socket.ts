import type { Duplex } from 'node:stream';
import { Connection } from './connection.js';
import type { Application } from './streams.js';

/** A client that leaves this much unread is not read from either, until it catches up. */
const MAX_UNREAD_BYTES = 2 ** 20;
/** How long a drain waits for the answer to its PING. */
const DRAIN_PING_MS = 1000;
/** How long the client has to close its side. Closing ours first could reset the socket and lose the last frames. */
const LINGER_MS = 1000;

/** Serves HTTP/2 on a socket, with one write per turn of the event loop. Returns a function that starts a drain. */
export function serveSocket<Meaning>(
  socket: Duplex,
  application: Application<Meaning>,
  onFault: (error: Error) => void,
): () => void {
  let flushPlanned = false;

  const flush = (): void => {
    flushPlanned = false;
    const bytes = connection.take();
    if (!socket.writable) return;
    if (bytes !== undefined && !socket.write(bytes) && socket.writableLength > MAX_UNREAD_BYTES) socket.pause();
    if (!connection.ended) return;
    socket.end();
    setTimeout(() => socket.destroy(), LINGER_MS).unref();
  };

  const connection = new Connection(application, () => {
    if (flushPlanned) return;
    flushPlanned = true;
    setImmediate(flush);
  });

  socket.on('data', (chunk: Buffer) => {
    const fault = connection.receive(chunk);
    if (fault) onFault(fault);
  });
  socket.on('drain', () => socket.resume());
  // A broken socket closes, which is all there is to do about it.
  socket.on('error', () => socket.destroy());
  socket.on('close', () => connection.end());

  return () => {
    connection.drain();
    setTimeout(() => connection.stopAccepting(), DRAIN_PING_MS).unref();
  };
}
