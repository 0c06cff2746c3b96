// A replica with no ports, which takes its calls from the program that it runs in.
import { toBytes } from '../base/bytes.js';
import { withCode } from '../client/errors.js';
import { releaseWith } from '../client/release.js';
import { checkRequest } from '../client/request.js';
import { toResponse } from '../client/response.js';
import type { Limiter, RateLimitRequest, RateLimitResponse } from '../client/types.js';
import { toProtoJson } from '../http/json-response.js';
import type { Decider, Decision, Request } from '../limiter/call.js';
import type { Unit } from '../base/time.js';
import { inlineSource } from '../rules/sources/inline-source.js';
import { importSettings, type Settings } from '../settings/settings.js';
import { createLogger } from '../telemetry/log.js';
import { statusOf } from './operator.js';
import { startReplica } from './replica.js';
import { sourceOf } from './rule-source.js';

const CODES = {
  invalid: 'INVALID_REQUEST',
  unavailable: 'UNAVAILABLE',
  abandoned: 'TIMEOUT',
  shed: 'OVERLOADED',
} as const;

function toRequest({ domain, descriptors, hitsAddend = 0 }: RateLimitRequest): Request {
  return {
    domain: toBytes(domain),
    descriptors: descriptors.map(({ entries, limit, hitsAddend, isNegativeHits = false }) => ({
      entries: entries.map(({ key, value }) => ({ key: toBytes(key), value: toBytes(value) })),
      override: limit && {
        requests: limit.requestsPerUnit,
        unit: limit.unit.toLowerCase() as Unit,
        multiplier: limit.unitMultiplier,
      },
      hitsAddend,
      refund: isNegativeHits,
    })),
    hitsAddend,
  };
}

/** Takes the place of the ports: it hands calls to the limiter, and knows when they have all been answered. */
class Calls {
  private isOpen = true;
  private waiting = 0;
  private onIdle: (() => void) | undefined;

  decide(limiter: Decider, request: Request): Promise<Decision> {
    if (!this.isOpen) return Promise.reject(withCode('UNAVAILABLE', new Error('the limiter is closed')));
    this.waiting++;
    return new Promise<Decision>((decided, reject) =>
      limiter.decide(request, {
        abandoned: false,
        timeoutMs: 0,
        header: () => undefined,
        decided,
        failed: (failure, message) => reject(withCode(CODES[failure], new Error(message))),
      }),
    ).finally(() => --this.waiting === 0 && this.onIdle?.());
  }

  drain(): Promise<void> {
    this.destroy();
    return new Promise((resolve) => (this.waiting === 0 ? resolve() : (this.onIdle = resolve)));
  }

  destroy(): void {
    this.isOpen = false;
  }
}

/** `rules` are inline rules. If they are undefined, the settings name files. */
export async function startInProcess(settings: Settings, rules: unknown): Promise<Limiter> {
  const log = createLogger(settings);
  const source = rules === undefined ? await sourceOf(settings, log) : inlineSource(rules, importSettings(settings));
  const calls = new Calls();
  const { engine, close } = await startReplica(settings, source, log, (engine, readiness) => {
    // This lets the other replicas ask for this one's figures, for their status pages.
    statusOf(settings, engine, readiness, []);
    return Promise.resolve({ forCalls: [calls], forOperators: [], open: () => Promise.resolve({}) });
  });
  const { limiter } = engine;
  async function shouldRateLimit(request: RateLimitRequest): Promise<RateLimitResponse> {
    const decision = await calls.decide(limiter, toRequest(checkRequest(request)));
    // The headers are there even if empty, so that a middleware does not make up those that were left out on purpose.
    return toResponse(toProtoJson({ ...decision, headers: decision.headers ?? [] }, limiter.showsMultiples));
  }
  return { shouldRateLimit, release: releaseWith(shouldRateLimit), close };
}
