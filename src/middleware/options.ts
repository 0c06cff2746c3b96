import { suggest } from '../base/suggest.js';
import { quote } from '../base/text.js';
import type { MiddlewareOptions } from './types.js';

const KNOWN = ['limiter', 'domain', 'entries', 'hits', 'headers'];

/** Throws a TypeError for a wrong option, which would otherwise fail each request or have no effect. */
export function checkOptions(options: MiddlewareOptions): void {
  const unknown = Object.keys(options).find((key) => !KNOWN.includes(key));
  if (unknown !== undefined) throw new TypeError(`unknown option ${quote(unknown)}; ${suggest(unknown, KNOWN)}`);
  if (typeof options.limiter?.shouldRateLimit !== 'function')
    throw new TypeError('limiter must be what createClient returns, or what createLimiter resolves to');
  if (typeof options.domain !== 'string' || options.domain === '')
    throw new TypeError('domain must name a domain of the rules');
  if (typeof options.entries !== 'function') throw new TypeError('entries must be a function of the request');
  if (!['function', 'undefined'].includes(typeof options.hits))
    throw new TypeError('hits must be a function of the request');
}
