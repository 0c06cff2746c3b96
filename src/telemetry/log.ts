import { destination, pino, stdTimeFunctions, type Logger } from 'pino';

/** Go's names for two of pino's levels. */
const LEVELS: Readonly<Record<string, string>> = { panic: 'fatal', warning: 'warn' };

/** A JSON line as `key=value` pairs. */
function asText(line: string): string {
  const { time, level, msg, ...fields } = JSON.parse(line) as Record<string, unknown>;
  const pairs = Object.entries({ time, level, msg, ...fields }).map(([key, value]) => {
    const text = typeof value === 'string' ? value : JSON.stringify(value);
    return `${key}=${/^[\w.:/-]+$/.test(text) ? text : JSON.stringify(text)}`;
  });
  return `${pairs.join(' ')}\n`;
}

export interface LogOptions {
  readonly logLevel: string;
  readonly logFormat: 'json' | 'text';
}

/** One line for each event, on standard output. */
export function createLogger({ logLevel, logFormat }: LogOptions): Logger {
  const out = destination({ sync: true });
  return pino(
    {
      level: LEVELS[logLevel] ?? logLevel,
      base: undefined,
      timestamp: stdTimeFunctions.isoTime,
      formatters: { level: (label) => ({ level: label }) },
    },
    logFormat === 'json' ? out : { write: (line) => void out.write(asText(line)) },
  );
}
