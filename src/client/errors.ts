import type { RateLimitError, RateLimitErrorCode } from './types.js';

export function withCode(code: RateLimitErrorCode, error: Error): RateLimitError {
  return Object.assign(error, { code });
}

export function warn(message: string): void {
  process.emitWarning(message, 'WeirWarning');
}

const WARN_EVERY_MS = 60_000;

/** Returns a function that turns errors into Node's process warnings, at most one a minute. */
export function errorWarner(effect: string): (error: unknown) => void {
  let warnedAtMs = -Infinity;
  return (error) => {
    if (performance.now() - warnedAtMs < WARN_EVERY_MS) return;
    warnedAtMs = performance.now();
    warn(`${effect}: ${error instanceof Error ? error.message : String(error)}`);
  };
}
