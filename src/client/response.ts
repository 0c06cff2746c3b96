import type { WireResponse } from './transport.js';
import type { RateLimitResponse, RateLimitStatus } from './types.js';

/** Reads a code as Envoy does: anything but OVER_LIMIT allows the call. */
function codeOf(code: string | undefined): RateLimitStatus['code'] {
  return code === 'OVER_LIMIT' ? code : 'OK';
}

/** Fills in the fields that the wire leaves out. */
export function toResponse(wire: WireResponse): RateLimitResponse {
  const { overallCode, statuses = [], responseHeadersToAdd: headers, rawBody, dynamicMetadata: metadata } = wire;
  return {
    overallCode: codeOf(overallCode),
    statuses: statuses.map(({ code, currentLimit: limit, limitRemaining = 0, durationUntilReset: reset }) => ({
      code: codeOf(code),
      ...(limit && {
        currentLimit: {
          name: limit.name ?? '',
          requestsPerUnit: limit.requestsPerUnit ?? 0,
          unit: limit.unit ?? 'UNKNOWN',
          ...(limit.unitMultiplier !== undefined && { unitMultiplier: limit.unitMultiplier }),
        },
      }),
      limitRemaining,
      ...(reset && { secondsUntilReset: typeof reset === 'string' ? parseFloat(reset) : (reset.seconds ?? 0) }),
    })),
    ...(headers && { headers: Object.fromEntries(headers.map(({ key, value = '' }) => [key, value])) }),
    ...(rawBody && { body: Buffer.from(rawBody, 'base64').toString() }),
    ...(metadata && { metadata }),
    ...(typeof metadata?.ticket === 'string' && { ticket: metadata.ticket }),
  };
}
