import { createGuard } from './guard.js';
import type { HttpRequest, HttpResponse, MiddlewareOptions } from './types.js';

/** Returns a middleware for Express, Connect or Node's own server. An error of the limiter goes to `next`. */
export function rateLimitMiddleware(
  options: MiddlewareOptions,
): (request: HttpRequest, response: HttpResponse, next: (error?: unknown) => void) => void {
  const guard = createGuard(options);
  /** Resolves to whether the request may go on. */
  async function admits(request: HttpRequest, response: HttpResponse): Promise<boolean> {
    const { headers, refusal, isGone } = await guard(request, response);
    if (isGone) return false;
    for (const [name, value] of Object.entries(headers)) response.setHeader(name, value);
    if (refusal === undefined) return true;
    response.statusCode = refusal.status;
    response.end(refusal.body);
    return false;
  }
  return (request, response, next) => {
    // `next` takes some values, such as undefined and 'route', for no error, and would then run a handler.
    const fail = (error: unknown): void => next(error instanceof Error ? error : new Error(String(error)));
    admits(request, response).then((goesOn) => goesOn && next(), fail);
  };
}
