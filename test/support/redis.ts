import net from 'node:net';
import { Redis } from 'ioredis';
import { inject } from 'vitest';
import { atEnd, folderWith, freePort, listening, start, until } from './scope.js';

export async function startRedis({ port, args = [], password } = {}) {
  port ??= await freePort();
  const flags = ['--port', port, '--bind', '127.0.0.1', '--save', '', '--dir', folderWith(), ...args];
  const server = start(inject('redis'), [...flags, ...(password ? ['--requirepass', password] : [])].map(String));
  await until(() => /ready to accept connections/i.test(server.stdout), server.output);
  const client = new Redis({ host: '127.0.0.1', port, password, lazyConnect: true, disconnectTimeout: 0 });
  client.on('error', () => {});
  atEnd(() => client.disconnect());

  /** The hits in all counters, read by the layout in docs/redis-format.md. */
  async function storedHits() {
    let hits = 0;
    for (const key of await client.keys('*')) {
      const value = await client.getBuffer(key);
      for (let entry = 0; entry < (value?.[1] ?? 0); entry++) hits += value.readDoubleLE(18 + 16 * entry);
    }
    return hits;
  }
  return { port, address: `127.0.0.1:${port}`, client, storedHits, signal: server.signal, exited: server.exited };
}

/** A relay in front of a real Redis that can hold back its replies, or lose them. */
export async function startRelay(redis) {
  const upstreams = new Set();
  const relay = {
    holding: false,
    /** The next reply is dropped, with its connection. */
    losing: false,
    lost: 0,
    held: [],
    release() {
      relay.holding = false;
      for (const send of relay.held.splice(0)) send();
    },
  };
  const server = net.createServer({ noDelay: true }, (client) => {
    const upstream = net.connect({ port: redis.port, host: '127.0.0.1', noDelay: true });
    upstreams.add(upstream);
    client.pipe(upstream);
    client.on('error', () => {}).on('close', () => upstream.destroy());
    upstream.on('error', () => {}).on('close', () => client.destroy());
    upstream.on('data', (chunk) => {
      if (relay.losing) {
        relay.losing = false;
        relay.lost++;
        client.destroy();
      } else if (relay.holding) relay.held.push(() => client.write(chunk));
      else client.write(chunk);
    });
  });
  const port = await listening(server);
  return Object.assign(relay, { port, address: `127.0.0.1:${port}` });
}
