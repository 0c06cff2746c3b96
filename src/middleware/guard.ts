// What the plugin and the middleware share: they ask the limiter about a request, and release its holds in the end.
import type { ServerResponse } from 'node:http';
import { errorWarner, withCode } from '../client/errors.js';
import { releaseWith } from '../client/release.js';
import type { RateLimitDescriptor, RateLimitError, RateLimitResponse } from '../client/types.js';
import { headersFromStatuses } from './headers.js';
import { checkOptions } from './options.js';
import { endOf } from './response-end.js';
import type { Entries, HttpRequest, MiddlewareOptions } from './types.js';

export interface Verdict {
  readonly headers: Readonly<Record<string, string>>;
  /** The response to send in place of the handler's. */
  readonly refusal?: { readonly status: number; readonly body: string };
  /** Whether the client has left and its holds are released, so that the handler must not run. */
  readonly isGone?: boolean;
}

/** A caller who could repeat a parameter, as in `?user=a&user=b`, would get a new counter for each list. */
function oneValue(key: string, value: unknown): string {
  if (!Array.isArray(value)) return value as string;
  if (value.length <= 1) return value[0] as string;
  throw Object.assign(new Error(`there are several values for ${key}`), { statusCode: 400 });
}

function descriptorOf(entries: Entries, hitsAddend: number | undefined): RateLimitDescriptor {
  // Anything else would match no rule, and so would pass with no limit.
  if (typeof entries !== 'object' || entries === null || Object.keys(entries).length === 0)
    throw new TypeError(
      'entries must return an object such as { user: id }, or a list of them; [] lets a request pass',
    );
  return { entries: Object.entries(entries).map(([key, value]) => ({ key, value: oneValue(key, value) })), hitsAddend };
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

export function createGuard(options: MiddlewareOptions): (request: HttpRequest, response: object) => Promise<Verdict> {
  checkOptions(options);
  const { limiter, domain, headers = true } = options;
  const release = releaseWith((request) => limiter.shouldRateLimit(request));
  const warn = errorWarner('a hold could not be released, and lasts until it lapses');

  return async (request, response) => {
    const closed = endOf(response as ServerResponse);
    let isGone = false;
    void closed.then(() => (isGone = true));
    const [given, hits] = [[await options.entries(request)].flat(), await options.hits?.(request)];
    if (given.length === 0) return { headers: {} };
    const descriptors = given.map((each) => descriptorOf(each, hits));
    // Fastify shows an error's message to the caller, who must not learn the service's address.
    const answer = await limiter.shouldRateLimit({ domain, descriptors }).catch((cause: RateLimitError) => {
      throw withCode(cause.code, new Error('the rate limit check failed', { cause }));
    });
    const { ticket } = answer;
    if (ticket !== undefined) closed.then(() => release({ domain, ticket })).catch(warn);
    return { ...verdictOf(answer, headers), isGone: isGone && ticket !== undefined };
  };
}
