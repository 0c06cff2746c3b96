import type { RateLimitError, RateLimitErrorCode } from './types.js';

export function withCode(code: RateLimitErrorCode, error: Error): RateLimitError {
  return Object.assign(error, { code });
}

const WARN_EVERY_MS = 60_000;

/** Returns a function that turns errors into Node's process warnings, at most one a minute. */
export function errorWarner(effect: string): (error: Error) => void {
  let warnedAtMs = -Infinity;
  return ({ message }) => {
    if (performance.now() - warnedAtMs < WARN_EVERY_MS) return;
    warnedAtMs = performance.now();
    process.emitWarning(`${effect}: ${message}`, 'WeirWarning');
  };
}
