import type { ServerResponse } from 'node:http';
import type { Socket } from 'node:net';

/** For each connection, what ends the responses that wait for their turn on it. */
const waitingOn = new WeakMap<Socket, Set<() => void>>();

/** Resolves when the response has been sent, or can no longer be. */
export function endOf(response: ServerResponse): Promise<void> {
  const { socket } = response.req ?? {};
  if (response.destroyed || socket?.destroyed) return Promise.resolve();
  return new Promise((resolve) => {
    response.once('close', resolve);
    // A pipelined request's response has no socket yet. Before Node 24, it is not told when the connection closes.
    if (response.socket !== null || socket === undefined) return;
    const waiting = waitingOn.get(socket) ?? new Set();
    if (!waitingOn.has(socket)) socket.once('close', () => waiting.forEach((end) => end()));
    waitingOn.set(socket, waiting.add(resolve));
    response.once('close', () => waiting.delete(resolve));
  });
}
