import type { FastifyInstance } from 'fastify';
import type { Decider, Responder } from '../limiter/call.js';
import { createApp, type AppOptions } from './app.js';
import { parseJsonRequest } from './json-request.js';
import { toProtoJson, toR8limiterJson } from './json-response.js';

const ROUTES = [
  { path: '/json', dialect: 'strict', render: toProtoJson, refusedStatus: 429 },
  { path: '/ratelimit', dialect: 'lenient', render: toR8limiterJson, refusedStatus: 200 },
] as const;

const FAILURE_STATUS = { invalid: 400, unavailable: 503, abandoned: 504, shed: 503 } as const;

/** Creates the app of the HTTP port, which serves the rate limit call in JSON. */
export function createApiApp(options: AppOptions, limiter: Decider): FastifyInstance {
  const app = createApp(options);
  for (const { path, dialect, render, refusedStatus } of ROUTES) {
    app.post<{ Body: Buffer | undefined }>(path, ({ body, headers }, reply): void => {
      const request = parseJsonRequest(body, dialect);
      if (typeof request === 'string') {
        limiter.countInvalid(`a body sent to ${path} is not a rate limit request in JSON`);
        return void reply.code(FAILURE_STATUS.invalid).send({ error: request });
      }
      const responder: Responder = {
        get abandoned() {
          return reply.raw.destroyed;
        },
        timeoutMs: 0,
        header: (name) => headers[name]?.toString(),
        decided(decision) {
          // A content type among the headers is that of the rule's refusal body, and not that of this answer.
          for (const [name, value] of decision.headers ?? [])
            if (name !== 'content-type') void reply.header(name, value);
          void reply.code(decision.over ? refusedStatus : 200).send(render(decision, limiter.showsMultiples));
        },
        failed: (failure, error) => void reply.code(FAILURE_STATUS[failure]).send({ error }),
      };
      limiter.decide(request, responder, limiter.isOverloaded(0, Infinity));
    });
  }
  return app;
}
