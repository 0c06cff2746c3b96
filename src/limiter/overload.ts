// Load shedding. When calls come faster than they can be answered, the calls that would be late are failed at once, so
// that the rest are answered in time.
import { performance } from 'node:perf_hooks';
import { FLOAT_ZERO } from '../base/shapes.js';

/** The event loop must be busy for this long before calls are shed. A shorter pause or burst is not overload. */
const SUSTAINED_MS = 100;
/** For this long after a call was shed, an idle moment does not show that the overload is over. */
const LINGER_MS = 1000;
const LONGEST_WAIT_MS = 1000;
/** A verdict is due after this part of the timeout, which leaves the rest for the network. */
const DUE_AFTER = 3 / 4;
const SAMPLE_EVERY_MS = 0.5;
/** While no calls are being shed, this many calls pass unchecked between two readings of the clock. */
const CALLS_BETWEEN_CHECKS = 7;

/**
 * Returns how long a call may wait in its socket: half its timeout, which leaves the rest for the work and the network,
 * and at most LONGEST_WAIT_MS.
 */
function maxWaitMs(timeoutMs: number): number {
  return timeoutMs > 0 ? Math.min(timeoutMs / 2, LONGEST_WAIT_MS) : LONGEST_WAIT_MS;
}

/**
 * Estimates how long calls have waited in their sockets. The operating system does not say when bytes arrived, but they
 * came after the event loop was last idle and, unless the connection has a backlog, after the previous turn of the loop
 * began. All times are from `performance.now()`.
 */
export class Overload {
  /** How long the latest calls have waited. It is 0 until the event loop has been busy for `sustainedMs`. */
  private waitedMs = FLOAT_ZERO;
  private sampledAtMs = FLOAT_ZERO;
  private idleMs = FLOAT_ZERO;
  /** The event loop last woke between `idleAtMs` and `busySinceMs`. The two are far apart when calls are rare. */
  private idleAtMs = FLOAT_ZERO;
  private busySinceMs = FLOAT_ZERO;
  private turnAtMs = FLOAT_ZERO;
  private lastTurnAtMs = FLOAT_ZERO;
  private turnIsMarked = false;
  private shedAtMs = -Infinity;
  private callsUntilCheck = 0;

  constructor(private readonly sustainedMs = SUSTAINED_MS) {}

  /**
   * Returns whether a call has waited too long to be answered in time. `behindSinceMs` is the time since which every
   * read of the call's connection has been full, which suggests a backlog. It is Infinity with no backlog.
   */
  sheds(timeoutMs: number, behindSinceMs: number): boolean {
    if (this.callsUntilCheck-- > 0) return false;
    const nowMs = performance.now();
    if (nowMs - this.sampledAtMs >= SAMPLE_EVERY_MS) this.sampleEventLoop(nowMs);
    const isCalm = nowMs - this.shedAtMs > LINGER_MS;
    this.callsUntilCheck = isCalm ? CALLS_BETWEEN_CHECKS : 0;
    this.waitedMs = 0;
    if (isCalm && nowMs - this.busySinceMs < this.sustainedMs) return false;
    const sinceMs = Math.max(this.idleAtMs, Math.min(this.lastTurnAtMs, behindSinceMs));
    this.waitedMs = nowMs - sinceMs;
    if (this.waitedMs <= maxWaitMs(timeoutMs)) return false;
    this.shedAtMs = nowMs;
    this.callsUntilCheck = 0;
    return true;
  }

  /** Returns whether calls have used up a good part of the wait after which they would be shed. */
  isBehind(timeoutMs: number): boolean {
    return this.waitedMs > maxWaitMs(timeoutMs) / 4;
  }

  /**
   * Returns how long a call that has just been read may wait for Redis, so that its answer still reaches the caller in
   * time. It is Infinity for a call with no timeout.
   */
  timeLeftMs(timeoutMs: number): number {
    if (!(timeoutMs > 0)) return Infinity;
    return DUE_AFTER * timeoutMs - Math.min(this.waitedMs, timeoutMs / 2);
  }

  private sampleEventLoop(nowMs: number): void {
    const { idleTime } = performance.nodeTiming;
    if (idleTime > this.idleMs || this.sampledAtMs === 0) {
      this.idleAtMs = Math.min(nowMs, this.sampledAtMs + idleTime - this.idleMs);
      this.busySinceMs = nowMs;
    }
    this.idleMs = idleTime;
    this.sampledAtMs = nowMs;
    // Timing each turn of the event loop costs a little CPU, so it starts only once the loop has been busy for a while.
    if (this.turnIsMarked || nowMs - this.idleAtMs < 4 * SAMPLE_EVERY_MS) return;
    this.turnIsMarked = true;
    this.lastTurnAtMs = this.turnAtMs = nowMs - 4 * SAMPLE_EVERY_MS;
    setImmediate(this.endTurn);
  }

  /** Records the end of a turn of the event loop, and schedules itself again for as long as calls keep coming. */
  private readonly endTurn = (): void => {
    this.turnIsMarked = this.sampledAtMs >= this.lastTurnAtMs;
    this.lastTurnAtMs = this.turnAtMs;
    this.turnAtMs = performance.now();
    if (this.turnIsMarked) setImmediate(this.endTurn);
  };
}
