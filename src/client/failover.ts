// Spreads a client over several addresses. It keeps to one until that fails, because a memory rule's counters and holds
// are in one replica.
import { randomInt } from 'node:crypto';
import { Deadline } from './deadline.js';
import type { ClientTransport, TransportError, WireResponse } from './transport.js';
import type { RateLimitRequest } from './types.js';

export class Failover {
  private current: number;
  private callsUnderWay = 0;
  private isClosing = false;

  constructor(private readonly transports: readonly ClientTransport[]) {
    // Each client starts at a random address, so that many clients do not all load the first.
    this.current = randomInt(transports.length);
  }

  /** Rejects with a TransportError. */
  async send(request: RateLimitRequest, timeoutMs: number): Promise<WireResponse> {
    const deadline = new Deadline(timeoutMs);
    this.callsUnderWay++;
    try {
      return await this.tryInTurn(request, deadline);
    } finally {
      deadline.clear();
      this.callsUnderWay--;
      if (this.isClosing) this.close();
    }
  }

  connect(): void {
    for (const each of this.transports) each.connect();
  }

  /** Closes the connections once the calls under way have ended, so that no release is lost. */
  close(): void {
    this.isClosing = true;
    if (this.callsUnderWay === 0) for (const each of this.transports) each.close();
  }

  private async tryInTurn(request: RateLimitRequest, deadline: Deadline): Promise<WireResponse> {
    const { transports } = this;
    // A call that is cut off may have been counted. Counting it twice errs toward refusing, unless it is a refund.
    const mayRepeat = !request.descriptors.some(({ isNegativeHits }) => isNegativeHits);
    for (let tries = 1, at = this.current; ; tries++) {
      try {
        return await transports[at]!.send(request, deadline);
      } catch (thrown) {
        const { code, isUnsent } = thrown as TransportError;
        if (code === 'INVALID_REQUEST') throw thrown;
        const next = (at + 1) % transports.length;
        // Calls that fail together move the client on only once.
        if (this.current === at) this.current = next;
        at = next;
        const isWorthRepeating = code !== 'TIMEOUT' && (mayRepeat || isUnsent);
        if (!isWorthRepeating || tries === transports.length || deadline.signal.aborted) throw thrown;
      }
    }
  }
}
