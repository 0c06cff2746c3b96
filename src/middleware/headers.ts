import type { RateLimitResponse } from '../client/types.js';

/** Makes the usual headers from the statuses, for a service that sends none. They describe the tightest limit. */
export function headersFromStatuses({ overallCode, statuses }: RateLimitResponse): Record<string, string> {
  const isRefused = overallCode === 'OVER_LIMIT';
  const [shown] = statuses
    .filter(({ code, currentLimit }) => currentLimit && code === overallCode)
    .sort((a, b) => (isRefused ? b.secondsUntilReset! - a.secondsUntilReset! : a.limitRemaining - b.limitRemaining));
  if (shown === undefined) return {};
  const reset = `${Math.ceil(shown.secondsUntilReset ?? 0)}`;
  return {
    'RateLimit-Limit': `${shown.currentLimit!.requestsPerUnit}`,
    'RateLimit-Remaining': `${shown.limitRemaining}`,
    'RateLimit-Reset': reset,
    ...(isRefused && { 'Retry-After': reset }),
  };
}
