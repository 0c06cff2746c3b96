import type { FastifyInstance } from 'fastify';
import type { RulesInForce } from '../limiter/rules-in-force.js';
import { describeRules } from '../rules/describe.js';
import { dumpRules } from '../rules/dotted.js';
import { createApp, sendInParts, sendReadiness, type AppOptions } from './app.js';
import { rulesJson } from './rules-json.js';

export interface DebugOptions {
  readonly rules: RulesInForce;
  readonly dialect: 'weir' | 'ratelimit';
  /** Undefined unless envoyproxy/ratelimit's figures are kept. */
  readonly statsText: (() => AsyncIterable<string>) | undefined;
}

/** The debug port. */
export function createDebugApp(options: AppOptions, { rules, dialect, statsText }: DebugOptions): FastifyInstance {
  const app = createApp(options);
  const print = dialect === 'weir' ? describeRules : dumpRules;
  app.get('/healthz', () => 'OK');
  app.get('/readyz', (_request, reply) => sendReadiness(reply, options.whyNotReady(), 503));
  app.get('/rlconfig', (_request, reply) =>
    rules.ruleSet ? sendInParts(reply, 'text/plain', print(rules.ruleSet)) : '',
  );
  app.get('/debug/rules', (_request, reply) => sendInParts(reply, 'application/json', rulesJson(rules)));
  if (statsText) app.get('/stats', (_request, reply) => sendInParts(reply, 'text/plain', statsText()));
  return app;
}
