import { destination, pino, stdTimeFunctions, type Logger } from 'pino';

/** Go's names for two of pino's levels. */
const LEVELS: Readonly<Record<string, string>> = { panic: 'fatal', warning: 'warn' };

/** One JSON object a line, on standard output. */
export function createLogger(level: string): Logger {
  return pino(
    {
      level: LEVELS[level] ?? level,
      base: undefined,
      timestamp: stdTimeFunctions.isoTime,
      formatters: { level: (label) => ({ level: label }) },
    },
    destination({ sync: true }),
  );
}
