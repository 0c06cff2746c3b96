// What the plugin and the middleware share: they ask the limiter about a request, and release its holds in the end.
import { errorWarner } from '../client/errors.js';
import { releaseWith } from '../client/release.js';
import type { RateLimitDescriptor, RateLimitResponse } from '../client/types.js';
import { headersFromStatuses } from './headers.js';
import type { Entries, HttpRequest, HttpResponse, MiddlewareOptions } from './types.js';

export interface Verdict {
  readonly headers: Readonly<Record<string, string>>;
  /** The response to send in place of the handler's. */
  readonly refusal?: { readonly status: number; readonly body: string };
  /** Whether the client has left and its holds are released, so that the handler must not run. */
  readonly isGone?: boolean;
}

function descriptorOf(entries: Entries, hitsAddend: number | undefined): RateLimitDescriptor {
  // Anything else would match no rule, and so would pass with no limit.
  if (typeof entries !== 'object' || entries === null || Object.keys(entries).length === 0)
    throw new TypeError(
      'entries must return an object such as { user: id }, or a list of them; [] lets a request pass',
    );
  return { entries: Object.entries(entries).map(([key, value]) => ({ key, value: value as string })), hitsAddend };
}

function verdictOf(answer: RateLimitResponse, sendsHeaders: boolean): Verdict {
  const { 'content-type': type = 'text/plain; charset=utf-8', ...given } =
    answer.headers ?? headersFromStatuses(answer);
  const headers = sendsHeaders ? given : {};
  if (answer.overallCode === 'OK') return { headers };
  // A call that a failure mode denies is no fault of the caller's.
  const refusal = answer.error
    ? { status: 503, body: 'Service Unavailable\n' }
    : { status: 429, body: answer.body ?? 'Too Many Requests\n' };
  return { headers: { ...headers, 'content-type': type }, refusal };
}

export function createGuard(
  options: MiddlewareOptions,
): (request: HttpRequest, response: Pick<HttpResponse, 'once' | 'destroyed'>) => Promise<Verdict> {
  const { limiter, domain, headers = true } = options;
  if (typeof limiter?.shouldRateLimit !== 'function')
    throw new TypeError('limiter must be what createClient returns, or what createLimiter resolves to');
  if (typeof domain !== 'string' || domain === '') throw new TypeError('domain must name a domain of the rules');
  if (typeof options.entries !== 'function') throw new TypeError('entries must be a function of the request');
  const release = releaseWith((request) => limiter.shouldRateLimit(request));
  const warn = errorWarner('a hold could not be released, and lasts until it lapses');

  return async (request, response) => {
    const closed = new Promise<void>((resolve) => (response.destroyed ? resolve() : response.once('close', resolve)));
    let isGone = false;
    void closed.then(() => (isGone = true));
    const [given, hits] = [[await options.entries(request)].flat(), await options.hits?.(request)];
    if (given.length === 0) return { headers: {} };
    const answer = await limiter.shouldRateLimit({
      domain,
      descriptors: given.map((each) => descriptorOf(each, hits)),
    });
    const { ticket } = answer;
    if (ticket !== undefined) closed.then(() => release({ domain, ticket })).catch(warn);
    return { ...verdictOf(answer, headers), isGone: isGone && ticket !== undefined };
  };
}
