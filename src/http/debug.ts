import type { FastifyInstance } from 'fastify';
import type { RulesInForce } from '../limiter/rules-in-force.js';
import { describeRules } from '../rules/describe.js';
import { formatPlace } from '../rules/mistakes.js';
import { tierOf, type Label, type Rule } from '../rules/model.js';
import { inSlices } from '../rules/slices.js';
import { createApp, sendInParts, sendReadiness, type AppOptions } from './app.js';

function labelJson({ key, kind, text, shared }: Label): object {
  return { key, ...(kind !== 'any' && { [kind === 'exact' ? 'value' : kind]: text }), ...(shared && { shared }) };
}

function ruleJson(rule: Rule): object {
  const { domain, name, labels, limits, syncRate, maxDrift, charge, shadow, replaces, onStoreFailure, place } = rule;
  return {
    domain,
    name,
    labels: labels.map(labelJson),
    limits: limits.map(({ requests, window, windowMs, timeZone }) => ({
      requests,
      window,
      windowMs,
      ...(window === 'calendar' && { timeZone }),
    })),
    tier: tierOf(syncRate),
    syncRate,
    maxDrift,
    charge,
    shadow,
    replaces,
    onStoreFailure,
    place: formatPlace(place),
  };
}

async function* rulesJson({ ruleSet, loadedAt, rejection }: RulesInForce): AsyncGenerator<string> {
  const { version, files, rules } = ruleSet;
  yield JSON.stringify({ version, loadedAt, files, lastError: rejection ?? null, rules: [] }).slice(0, -']}'.length);
  let comma = '';
  for await (const slice of inSlices(rules)) {
    yield comma + JSON.stringify(slice.map(ruleJson)).slice(1, -1);
    comma = ',';
  }
  yield ']}';
}

/** The debug port. Nothing on it shows a caller's value. */
export function createDebugApp(options: AppOptions, inForce: RulesInForce): FastifyInstance {
  const app = createApp(options);
  app.get('/healthz', () => 'OK');
  app.get('/readyz', (_request, reply) => sendReadiness(reply, options.isReady(), 503));
  app.get('/rlconfig', (_request, reply) => sendInParts(reply, 'text/plain', describeRules(inForce.ruleSet.rules)));
  app.get('/debug/rules', (_request, reply) => sendInParts(reply, 'application/json', rulesJson(inForce)));
  return app;
}
