// envoyproxy/ratelimit's format: a domain, and a tree of descriptors.
import { nearest, quote } from '../mistakes.js';
import type { Label, Rule } from '../model.js';
import { toJson } from '../yaml/json.js';
import { nodeAt, type Node } from '../yaml/tree.js';
import type { Context, Declaration, Format } from './format.js';
import * as imported from './imported.js';
import { isManifest } from './manifest.js';
import { Mapping, type Shape } from './mapping.js';
import * as scalars from './scalars.js';

const DOCUMENT_KEYS = ['domain', 'descriptors', 'name'] as const;
const NODE_KEYS = [
  ...['key', 'value', 'rate_limit', 'descriptors', 'shadow_mode', 'quota_mode', 'share_threshold'],
  ...['detailed_metric', 'value_to_metric', 'metadata'],
] as const;
const LIMIT_KEYS = ['unit', 'requests_per_unit', 'unlimited', 'name', 'replaces'] as const;
const ALL_KEYS: readonly string[] = [...DOCUMENT_KEYS, ...NODE_KEYS, ...LIMIT_KEYS];

/** envoyproxy/ratelimit takes any of its keys anywhere, and acts only on those in the right place. */
function read<Key extends string>(
  node: Node,
  noun: string,
  keys: readonly Key[],
  context: Context,
): Mapping<Key> | undefined {
  const ignores: Shape<Key>['ignores'] = (key, field) => {
    if (ALL_KEYS.includes(key)) context.warn(field.place, `${quote(key)} has no effect in ${noun}`);
    return ALL_KEYS.includes(key);
  };
  return Mapping.read(node, { noun, keys, ignores, onRepeat: context.warn }, context.report);
}

function readReplaces(nodes: readonly Node[], ownName: string, context: Context): string[] {
  return nodes.flatMap((node) => {
    const fields = read(node, 'an item of replaces', ['name'], context);
    fields?.require('name');
    const name = fields?.scalar('name', scalars.ruleName);
    if (name === '') context.report(node.place, 'a name in replaces must not be empty');
    else if (name === ownName) context.report(node.place, 'a rule cannot replace itself');
    return name ?? [];
  });
}

function readLimit(node: Node, context: Context): (imported.Counting & Partial<Rule>) | undefined {
  const fields = read(node, 'a rate_limit', [...LIMIT_KEYS, ...imported.ADDED_KEYS], context);
  if (!fields) return undefined;
  const name = fields.scalar('name', scalars.ruleName) ?? '';
  const replaces = readReplaces(fields.list('replaces') ?? [], name, context);
  const requests = fields.scalar('requests_per_unit', imported.count) ?? 0;
  if (fields.scalar('unlimited', imported.boolean)) {
    const { success } = imported.unit.safeParse(fields.scalar('unit', scalars.text));
    if (success) context.report(fields.placeOf('unit'), 'an unlimited rate_limit takes no unit');
    return { ...imported.countingOf(undefined, fields, context), name, replaces };
  }
  fields.require('unit');
  const unit = fields.scalar('unit', imported.unit);
  const counting = imported.countingOf(unit && { requests, unit }, fields, context);
  return unit && { ...counting, name, replaces };
}

type NodeFields = Mapping<(typeof NODE_KEYS)[number]>;

function readLabel(fields: NodeFields, context: Context): Label | undefined {
  fields.require('key');
  const key = fields.scalar('key', imported.nonEmptyText);
  const value = fields.scalar('value', imported.text);
  const shared = fields.scalar('share_threshold', imported.boolean) ?? false;
  const inMetric = fields.scalar('value_to_metric', imported.boolean);
  if (key === undefined) return undefined;
  if (shared && !`${key}${value}`.includes('*')) {
    context.report(fields.placeOf('share_threshold'), 'share_threshold needs a value with a * in it');
  }
  return { ...imported.wildLabel(key, value), shared, ...(inMetric && { inMetric }) };
}

function readNode(node: Node, domain: string, above: readonly Label[] | undefined, context: Context): Declaration[] {
  const fields = read(node, 'a descriptor', NODE_KEYS, context);
  if (!fields) return [];
  const label = readLabel(fields, context);
  const labels = above && label && !fields.hasUnknownKeys ? [...above, label] : undefined;
  const limitNode = fields.node('rate_limit');
  const limit = limitNode && readLimit(limitNode, context);
  const shadow = fields.scalar('shadow_mode', imported.boolean) ?? false;
  const quota = fields.scalar('quota_mode', imported.boolean);
  const detailed = fields.scalar('detailed_metric', imported.boolean);
  const metadata = fields.node('metadata');
  if (metadata && metadata.kind !== 'map') context.report(metadata.place, 'metadata must be a mapping');
  const children = fields.list('descriptors') ?? [];
  const below = children.flatMap((child) => readNode(child, domain, labels, context));
  if (!labels) return [];

  const position = { domain, labels, place: fields.place };
  if (!limitNode && children.length === 0) return [imported.declareExempt(position, context)];
  const parts = limit && {
    ...limit,
    shadow,
    ...(quota && { quota }),
    ...(detailed && { labels: labels.map((each) => ({ ...each, inMetric: true })) }),
    ...(metadata?.kind === 'map' && { metadata: toJson(metadata) }),
  };
  return [imported.declare(position, parts), ...below];
}

/** For a document that may just as well be some other program's, which has a `domain` too. */
export function isSurelyRatelimit(document: Node): boolean {
  if (document.kind !== 'map') return false;
  const keys = [...document.fields.keys()];
  const hasDomain =
    nearest(
      'domain',
      keys.filter((key) => key !== 'domains'),
    ) !== undefined;
  return hasDomain
    ? nearest('descriptors', keys) !== undefined || keys.join() === 'domain'
    : keys.join() === 'descriptors';
}

export const ratelimitFormat: Format = {
  // With `rules`, it is weir's own format with a level missing.
  recognises: (document) =>
    Boolean(nodeAt(document, 'domain') ?? nodeAt(document, 'descriptors')) &&
    !nodeAt(document, 'rules') &&
    !isManifest(document),

  compile(document, context) {
    const fields = read(document, 'a rate limit config', DOCUMENT_KEYS, context)!;
    fields.require('domain');
    const domain = fields.scalar('domain', imported.nonEmptyText);
    const nodes = (fields.list('descriptors') ?? []).flatMap((node) => readNode(node, domain ?? '', [], context));
    return domain === undefined ? [] : [imported.declareDomain(domain, fields.place), ...nodes];
  },
};
