// Spreads a client over several addresses. It keeps to one until that fails, because a memory rule's counters and holds
// are in one replica.
import { randomInt } from 'node:crypto';
import type { ClientTransport, TransportError } from './transport.js';

export function withFailover(transports: readonly ClientTransport[]): ClientTransport {
  // Each client starts at a random address, so that many clients do not all load the first.
  let current = randomInt(transports.length);
  return {
    async send(request, timeoutMs) {
      const deadlineMs = performance.now() + timeoutMs;
      // A call that is cut off may have been counted. Counting it twice errs toward refusing, unless it is a refund.
      const mayRepeat = !request.descriptors.some(({ isNegativeHits }) => isNegativeHits);
      for (let tries = 1, at = current; ; tries++) {
        try {
          return await transports[at]!.send(
            request,
            tries === 1 ? timeoutMs : Math.ceil(deadlineMs - performance.now()),
          );
        } catch (thrown) {
          const { code, isUnsent } = thrown as TransportError;
          if (code === 'INVALID_REQUEST') throw thrown;
          const next = (at + 1) % transports.length;
          // Calls that fail together move the client on only once.
          if (current === at) current = next;
          at = next;
          const isWorthRepeating = code !== 'TIMEOUT' && (mayRepeat || isUnsent);
          if (!isWorthRepeating || tries === transports.length || performance.now() >= deadlineMs) throw thrown;
        }
      }
    },
    connect: () => transports.forEach((each) => each.connect()),
    close: () => transports.forEach((each) => each.close()),
  };
}
