import type { FastifyInstance } from 'fastify';
import type { RulesInForce } from '../limiter/rules-in-force.js';
import { describeRules } from '../rules/describe.js';
import { formatPlace } from '../rules/mistakes.js';
import { tierOf, type Label, type Rule } from '../rules/model.js';
import { createApp, sendReadiness, type AppOptions } from './app.js';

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

/** The debug port. Nothing on it shows a caller's value. */
export function createDebugApp(options: AppOptions, inForce: RulesInForce): FastifyInstance {
  const app = createApp(options);
  app.get('/healthz', () => 'OK');
  app.get('/readyz', (_request, reply) => sendReadiness(reply, options.isReady(), 503));
  app.get('/rlconfig', () => describeRules(inForce.ruleSet.rules));
  app.get('/debug/rules', () => {
    const { ruleSet, loadedAt, rejection } = inForce;
    const { version, files, rules } = ruleSet;
    return { version, loadedAt, files, lastError: rejection ?? null, rules: rules.map(ruleJson) };
  });
  return app;
}
