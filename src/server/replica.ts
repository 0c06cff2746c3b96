// A replica's life cycle: the order in which its parts start, drain and stop.
import { hostname } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Logger } from 'pino';
import type { RuleSource } from '../rules/sources/source.js';
import { formatAddress } from '../settings/addresses.js';
import type { Settings } from '../settings/settings.js';
import { createEngine, type Engine } from './engine.js';
import type { BoundAddresses, Ports } from './port.js';
import { Readiness } from './readiness.js';
import { loadFirst } from './rule-source.js';

/** The last flush gets at least this long, even when the drain has used up the grace period. */
const LEAST_FLUSH_MS = 2000;

/** A replica that cannot withdraw its announcement within this time is listed as missing for a minute. */
const WITHDRAW_MS = 200;

async function waitAtMost(work: Promise<unknown>, ms: number): Promise<void> {
  let timer: NodeJS.Timeout | undefined;
  await Promise.race([work, new Promise((resolve) => (timer = setTimeout(resolve, ms)))]);
  clearTimeout(timer);
}

let withoutPorts = 0;

/** A port tells the replicas of one host apart. A replica with none goes by its process, and its number in that. */
function nameOf({ debug, http, grpc }: BoundAddresses): string {
  const address = debug ?? http ?? grpc;
  return `${hostname()}:${address ? formatAddress(address).split(':').at(-1) : `pid-${process.pid}-${++withoutPorts}`}`;
}

export interface ReplicaHooks {
  /** Is called when the code and the first rules have been loaded. */
  readonly onLoaded?: () => void;
  /** Runs after the first attempt to connect to Redis, and before the ports open. */
  readonly warmUp?: (engine: Engine) => Promise<void>;
}

export interface Replica {
  readonly engine: Engine;
  readonly bound: BoundAddresses;
  readonly close: () => Promise<void>;
}

/** Starts a replica. Rejects with a RulesError or a SettingsError, and then leaves nothing running. */
export async function startReplica(
  settings: Settings,
  source: RuleSource,
  log: Logger,
  createPorts: (engine: Engine, readiness: Readiness) => Promise<Ports>,
  { onLoaded, warmUp }: ReplicaHooks = {},
): Promise<Replica> {
  const engine = await createEngine(settings, source, log);
  const { rules, quotas, tiers, redis, channels, announcements, overrides, ratelimitMetrics, tracing } = engine;
  const readiness = new Readiness(settings, engine);
  let ports: Ports | undefined;

  /**
   * Drains the ports and closes every part. Hits are flushed at the start of the drain as well as at its end, in case
   * the process is killed in between.
   */
  async function stop(graceMs: number): Promise<void> {
    const { forCalls = [], forOperators = [] } = ports ?? {};
    const deadlineMs = performance.now() + graceMs;
    source.close();
    tiers.drain();
    await waitAtMost(Promise.all([quotas, ...forCalls].map((each) => each.drain())), graceMs);
    for (const port of forCalls) port.destroy();
    const flushMs = Math.max(deadlineMs - performance.now(), LEAST_FLUSH_MS);
    const [hits] = await Promise.all([tiers.close(flushMs), ratelimitMetrics?.close(), tracing?.close()]);
    if (hits > 0) log.warn({ hits }, 'stopped with hits that Redis has not confirmed');
    overrides.stop();
    engine.history.stop();
    await waitAtMost(announcements?.withdraw() ?? Promise.resolve(), WITHDRAW_MS);
    channels?.close();
    redis?.close();
    for (const port of forOperators) port.destroy();
  }

  async function close(): Promise<void> {
    log.info('draining');
    readiness.draining = true;
    // Envoy goes on calling, and connecting, until it has learnt that this replica is not ready.
    if (settings.shutdownDelay > 0) await sleep(settings.shutdownDelay);
    await stop(settings.shutdownGracePeriod);
    log.info('stopped');
  }

  let bound: BoundAddresses;
  try {
    ports = await createPorts(engine, readiness);
    await loadFirst(source, rules, settings);
    onLoaded?.();
    // The ports open after the first attempt to connect, so that no call misses Redis only because it came early.
    await redis?.connect();
    await warmUp?.(engine);
    await tiers.announce();
    await overrides.start();
    // Redis answers in order, so any late reply to the warm-up has come by now.
    engine.metrics.redis.forgetCalls();
    bound = await ports.open();
    engine.fleet.name = nameOf(bound);
    if (announcements) announcements.name = engine.fleet.name;
  } catch (error) {
    await stop(0);
    throw error;
  }
  source.watch((result) => rules.update(result));

  let closing: Promise<void> | undefined;
  return { engine, bound, close: () => (closing ??= close()) };
}
