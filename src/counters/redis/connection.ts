import { Redis } from 'ioredis';
import { SCRIPT_NAMES, scriptSource, type ScriptName } from './scripts.js';

export interface RedisTarget {
  readonly socket: { readonly host: string; readonly port: number } | { readonly path: string };
  readonly database: number;
  readonly username: string | undefined;
  readonly password: string | undefined;
}

type ScriptCommands = Record<`${ScriptName}Buffer`, (...args: unknown[]) => Promise<Buffer>>;

/** One ioredis connection, used until its first fault. ioredis neither queues, resends nor reconnects on it. */
export class Connection {
  private readonly client: Redis;
  private fault: Error | undefined;

  constructor(target: RedisTarget, onFault: (error: Error) => void) {
    const { socket, database, username, password } = target;
    this.client = new Redis({
      ...socket,
      db: database,
      username,
      password,
      lazyConnect: true,
      enableOfflineQueue: false,
      autoResendUnfulfilledCommands: false,
      maxRetriesPerRequest: 0,
      retryStrategy: null,
      disconnectTimeout: 0,
      // The probe says more than the ready check, and RESP2 with no extras needs the fewest permissions.
      enableReadyCheck: false,
      protocol: 2,
      disableClientInfo: true,
      maintNotifications: 'disabled',
      // With no fixed number of keys, the first argument gives it. ioredis loads a script that Redis has forgotten.
      scripts: Object.fromEntries(SCRIPT_NAMES.map((name) => [name, { lua: scriptSource(name) }])),
    });
    this.client.on('error', (error: Error) => onFault((this.fault ??= error)));
    this.client.on('end', () => onFault((this.fault ??= new Error('the connection was closed'))));
  }

  async open(): Promise<void> {
    // ioredis gives the cause only as an event. After a refused SELECT it even carries on, in database 0.
    await this.client.connect().catch((error: Error) => (this.fault ??= error));
    if (this.fault) throw this.fault;
  }

  run(script: ScriptName, keys: readonly string[], packed: Buffer): Promise<Buffer> {
    return (this.client as Redis & ScriptCommands)[`${script}Buffer`](keys.length, keys, packed);
  }

  close(): void {
    if (this.client.status !== 'end') this.client.disconnect();
  }
}
