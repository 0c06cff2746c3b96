import type { FastifyInstance } from 'fastify';
import { createGuard } from './guard.js';
import type { PluginOptions } from './types.js';

/** A Fastify plugin that limits the routes of the scope that registers it. An error of the limiter fails the request. */
// eslint-disable-next-line @typescript-eslint/require-await -- Fastify takes a bad option's error from the promise
export async function rateLimitPlugin(app: object, { hook = 'onRequest', ...options }: PluginOptions): Promise<void> {
  if (hook !== 'onRequest' && hook !== 'preHandler') throw new TypeError('hook must be onRequest or preHandler');
  const guard = createGuard(options);
  (app as FastifyInstance).addHook(hook as 'onRequest', async (request, reply) => {
    const { headers, refusal, isGone } = await guard(request, reply.raw);
    if (isGone) return reply.hijack();
    void reply.headers(headers);
    return refusal && reply.code(refusal.status).send(refusal.body);
  });
}

// Without this, Fastify would give the plugin a scope of its own, in which there are no routes.
Object.assign(rateLimitPlugin, { [Symbol.for('skip-override')]: true, [Symbol.for('fastify.display-name')]: 'weir' });
