// The rules for the warm-up. They run the same code as the user's rules, on counters that no real call can name.
import { randomUUID } from 'node:crypto';
import { compileRules } from '../../rules/compile.js';
import type { ImportOptions } from '../../rules/formats/format.js';
import { tierOf } from '../../rules/keys.js';
import type { Rule, Rules } from '../../rules/model.js';

/** A counter's key in Redis expires after about this long. */
const WINDOW_MS = 4;
const SYNC_RATES = { memory: -1, strict: 0, batched: 1 } as const;
/** With more kinds of rule than this, none would get enough calls. */
const MAX_RULES = 6;

interface Model {
  readonly isTree: boolean;
  readonly syncRate: number;
  readonly window: 'sliding' | 'fixed';
}

function modelOf(isTree: boolean, syncRate: number, window: string): Model {
  return { isTree, syncRate: SYNC_RATES[tierOf(syncRate)], window: window === 'sliding' ? window : 'fixed' };
}

function modelsOf(rules: readonly Rule[], options: ImportOptions): Model[] {
  const models = new Map<string, Model>();
  for (const { matching, syncRate, limits } of rules) {
    const model = limits[0] && modelOf(matching !== 'labels', syncRate, limits[0].window);
    if (model && models.size < MAX_RULES) models.set(Object.values(model).join(), model);
  }
  // Rules that are yet to come, as from an xDS server, are most likely a tree with the default settings.
  return models.size > 0 ? [...models.values()] : [modelOf(true, options.defaultSyncRate, options.defaultWindow)];
}

function documentOf({ isTree, syncRate, window }: Model, requests: number): object {
  const [domain, key] = [randomUUID(), 'caller'];
  if (isTree) {
    const rateLimit = { unit: 'second', requests_per_unit: requests, window, sync_rate: syncRate };
    return { domain, descriptors: [{ key, rate_limit: rateLimit }] };
  }
  const rule = { labels: [{ key }], limit: { unit: 'second', requests, window }, syncRate };
  return { domains: [{ domain, rules: [rule] }] };
}

function compile(models: readonly Model[], requests: number, options: ImportOptions): Rules {
  // The rules are compiled from text, so that V8 finds their objects to have the same shapes as real ones.
  const text = models.map((model) => JSON.stringify(documentOf(model, requests)));
  const compiled = compileRules([{ file: 'warm-up', bytes: Buffer.from(text.join('\n---\n')) }], options);
  for (const rule of compiled.rules) {
    // No rule file can ask for times this short.
    Object.assign(rule.limits[0]!, { windowMs: WINDOW_MS });
    if (rule.syncRate > 0) Object.assign(rule, { syncRate: WINDOW_MS / 2000 });
  }
  return compiled;
}

/**
 * Returns a function that makes rules with a given limit: one on the key `caller` for each tier, window and format among
 * the real rules, each in a domain of its own.
 */
export function warmUpRules(real: readonly Rule[], options: ImportOptions): (requests: number) => Rules {
  const models = modelsOf(real, options);
  return (requests) => compile(models, requests, options);
}
