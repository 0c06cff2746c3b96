import type { Clock } from '../clock.js';
import type { Log } from '../log.js';
import { Connection, type RedisTarget } from './connection.js';
import { withDeadline } from './deadline.js';
import { probeKey } from './keys.js';
import type { ScriptName } from './scripts.js';
import type { Link } from './store.js';

export interface BreakerOptions {
  readonly target: RedisTarget;
  readonly keyPrefix: string;
  readonly timeoutMs: number;
  readonly clock: Clock;
  readonly log: Log;
  readonly onCall: (script: ScriptName, elapsedMs: number, failed: boolean) => void;
}

/** What a name look-up and a handshake may take, beyond the deadline of a call. */
const CONNECT_MS = 1000;
const FIRST_RETRY_MS = 50;
const LONGEST_RETRY_MS = 1000;

/** The cause alone: not the command, which may hold a password, nor the place in a script, which would make it new. */
function causeOf(error: unknown): string {
  const { message, code } = error as NodeJS.ErrnoException;
  return (message || (code ?? 'unknown error')).replace(/ script: .*/s, '');
}

/**
 * The link to one Redis server. At the first failure it drops the connection and refuses calls at once, and it tries
 * new connections in the background until one passes a probe.
 */
export class Breaker implements Link {
  readonly keyPrefix: string;
  readonly timeoutMs: number;
  available = false;
  clockOffsetMs = 0;
  private connection: Connection | undefined;
  private readonly listeners: (() => void)[] = [];
  private retryMs = FIRST_RETRY_MS;
  private retryTimer: NodeJS.Timeout | undefined;
  private availableSinceMs = 0;
  /** The causes logged during this outage. */
  private readonly causes = new Set<string>();

  constructor(private readonly options: BreakerOptions) {
    this.keyPrefix = options.keyPrefix;
    this.timeoutMs = options.timeoutMs;
  }

  onAvailable(listener: () => void): void {
    this.listeners.push(listener);
  }

  /** Resolves when this try has ended, either way. */
  async connect(): Promise<void> {
    const { target, clock, log, onCall } = this.options;
    const connection: Connection = new Connection(target, (error) => this.trip(connection, error));
    this.connection = connection;
    const startMs = clock.monotonicMs();
    let opened = false;
    try {
      await withDeadline(connection.open(), CONNECT_MS + this.timeoutMs);
      opened = true;
      await this.runOn(connection, 'probe', [probeKey(this.keyPrefix)], Buffer.alloc(0));
    } catch (error) {
      if (!opened) onCall('probe', clock.monotonicMs() - startMs, true);
      this.trip(connection, error);
    }
    if (this.connection !== connection) return;
    this.available = true;
    this.availableSinceMs = clock.monotonicMs();
    this.causes.clear();
    log.info({}, 'Redis is available');
    for (const listener of this.listeners) listener();
  }

  run(script: ScriptName, keys: readonly string[], packed: Buffer): Promise<Buffer> {
    if (!this.available) return Promise.reject(new Error('Redis is unavailable'));
    return this.runOn(this.connection!, script, keys, packed);
  }

  close(): void {
    clearTimeout(this.retryTimer);
    this.available = false;
    this.connection?.close();
    this.connection = undefined;
  }

  private async runOn(on: Connection, script: ScriptName, keys: readonly string[], packed: Buffer): Promise<Buffer> {
    const { clock, onCall } = this.options;
    const sentAtMs = clock.monotonicMs();
    try {
      const reply = await withDeadline(on.run(script, keys, packed), this.timeoutMs);
      const receivedAtMs = clock.monotonicMs();
      // Every reply starts with Redis's time, read between the two. The estimate moves only as far as that demands.
      const redisMs = reply.readDoubleLE(0);
      this.clockOffsetMs = Math.min(Math.max(this.clockOffsetMs, redisMs - receivedAtMs), redisMs - sentAtMs);
      onCall(script, receivedAtMs - sentAtMs, false);
      return reply;
    } catch (error) {
      onCall(script, clock.monotonicMs() - sentAtMs, true);
      this.trip(on, error);
      throw error;
    }
  }

  private trip(connection: Connection, error: unknown): void {
    if (this.connection !== connection) return;
    const { clock, log } = this.options;
    // A server that passes probes but fails calls is not hammered: only a spell of good service resets the pause.
    if (this.available && clock.monotonicMs() - this.availableSinceMs > LONGEST_RETRY_MS) this.retryMs = FIRST_RETRY_MS;
    this.close();

    const cause = causeOf(error);
    if (!this.causes.has(cause)) {
      this.causes.add(cause);
      log.warn({ cause }, 'Redis is unavailable; strict rules follow onStoreFailure until it is back');
    }
    this.retryTimer = setTimeout(() => void this.connect(), this.retryMs * (0.5 + Math.random() / 2)).unref();
    this.retryMs = Math.min(2 * this.retryMs, LONGEST_RETRY_MS);
  }
}
