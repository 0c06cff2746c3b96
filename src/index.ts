// The package's public API. Everything exported here must stay compatible, so the list is kept small.
export { createClient } from './client/client.js';
export type {
  Client,
  ClientOptions,
  ClientTls,
  Limiter,
  RateLimitClient,
  RateLimitDescriptor,
  RateLimitError,
  RateLimitErrorCode,
  RateLimitRequest,
  RateLimitResponse,
  RateLimitStatus,
  RateLimitUnit,
} from './client/types.js';
export { rateLimitMiddleware } from './middleware/express.js';
export { rateLimitPlugin } from './middleware/fastify.js';
export type { MiddlewareOptions, PluginOptions } from './middleware/types.js';
export type { Rule, Rules } from './rules/inline-types.js';
export { createLimiter } from './server/create-limiter.js';
export type { LimiterOptions, RunningServer, ServerOptions } from './server/options.js';
export { startServer } from './server/start.js';
