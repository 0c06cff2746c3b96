import { suggest } from '../base/suggest.js';
import { quote } from '../base/text.js';
import { dialAddress, parseAddress, parseListenAddress } from '../settings/addresses.js';
import { errorWarner, warn } from './errors.js';
import { Failover } from './failover.js';
import { grpcTransport } from './grpc-transport.js';
import { httpTransport } from './http-transport.js';
import { releaseWith } from './release.js';
import { checkRequest } from './request.js';
import { toResponse } from './response.js';
import type { ClientOptions, RateLimitClient, RateLimitError, RateLimitRequest, RateLimitResponse } from './types.js';

const FAILURE_MODES = ['throw', 'allow', 'deny'];
const OPTIONS = ['address', 'protocol', 'tls', 'failureMode', 'timeoutMs', 'onError'];
const [TIMEOUT_MS, SHORT_TIMEOUT_MS] = [5000, 100];

function transportOf({ address, protocol = 'grpc', tls }: ClientOptions): Failover {
  if (tls && protocol === 'http') throw new TypeError('the HTTP port has no TLS');
  const targets = [address].flat().map((each) => {
    const parsed = (protocol === 'grpc' ? parseListenAddress : parseAddress)(each);
    if (!parsed) throw new TypeError(`the address must be host:port, not ${JSON.stringify(each)}`);
    return dialAddress(parsed);
  });
  if (targets.length === 0) throw new TypeError('the list of addresses is empty');
  return new Failover(
    targets.map((each) => (protocol === 'http' ? httpTransport(each) : grpcTransport(each, tls || undefined))),
  );
}

/** Creates a client for weir, or for any service that speaks Envoy's rate limit protocol. */
export function createClient(options: ClientOptions): RateLimitClient {
  const { address, failureMode = 'throw' } = options;
  if (!FAILURE_MODES.includes(failureMode))
    throw new TypeError(`unknown failureMode; ${suggest(String(failureMode), FAILURE_MODES)}`);
  const timeoutMs = options.timeoutMs ?? (failureMode === 'throw' ? TIMEOUT_MS : SHORT_TIMEOUT_MS);
  if (typeof timeoutMs !== 'number' || !(timeoutMs >= 0))
    throw new TypeError('timeoutMs must be a number of milliseconds');
  const code = failureMode === 'deny' ? 'OVER_LIMIT' : 'OK';
  const { onError = errorWarner(`rate limit calls fail, and are ${code === 'OK' ? 'allowed' : 'denied'}`) } = options;
  if (typeof onError !== 'function') throw new TypeError('onError must be a function');
  for (const key of Object.keys(options).filter((each) => !OPTIONS.includes(each)))
    warn(`createClient ignores the option ${quote(key)}; ${suggest(key, OPTIONS)}`);
  const warnOfCallback = errorWarner('onError failed');
  const transport = transportOf(options);
  // Connecting could use up a short timeout, or what is left of it for a second address.
  if (failureMode !== 'throw' || Array.isArray(address)) transport.connect();

  async function shouldRateLimit(given: RateLimitRequest): Promise<RateLimitResponse> {
    const request = checkRequest(given);
    try {
      return toResponse(await transport.send(request, timeoutMs));
    } catch (thrown) {
      const error = thrown as RateLimitError;
      if (failureMode === 'throw' || error.code === 'INVALID_REQUEST') throw error;
      // The verdict stands even if the callback throws, or returns a promise that rejects.
      new Promise((resolve) => resolve(onError(error))).catch(warnOfCallback);
      return { overallCode: code, statuses: request.descriptors.map(() => ({ code, limitRemaining: 0 })), error };
    }
  }
  return { shouldRateLimit, release: releaseWith(shouldRateLimit), close: () => transport.close() };
}
