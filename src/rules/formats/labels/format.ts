// weir's own format: r8limiter's, with additions.
import type { Report } from '../../mistakes.js';
import type { Node } from '../../yaml/tree.js';
import type { Declaration, Format } from '../format.js';
import { Mapping, readScalar, type Shape } from '../mapping.js';
import * as scalars from '../scalars.js';
import { readLabels } from './labels.js';
import { readLimits } from './limits.js';
import { inAnyCase } from './spellings.js';

const DOCUMENT: Shape<'domains'> = {
  noun: 'a rule file',
  keys: ['domains'],
  spellings: inAnyCase('domains'),
  // People keep what their anchors share under a top-level key of their own.
  ignores: (key, field) => field.definesAnchor || key.startsWith('x-') || key === '$schema',
};

const DOMAIN: Shape<'domain' | 'rules'> = {
  noun: 'a domain',
  keys: ['domain', 'rules'],
  spellings: inAnyCase('domain', 'rules'),
};

const RULE = {
  noun: 'a rule',
  keys: ['name', 'labels', 'limit', 'syncRate', 'maxDrift', 'charge', 'shadow', 'replaces', 'onStoreFailure'],
  spellings: inAnyCase('name', 'labels', 'limit', 'syncRate').set('sync_rate', 'syncRate'),
} as const;

function readReplaces(node: Node | undefined, report: Report): Declaration['replaces'] {
  if (node === undefined) return [];
  return (node.kind === 'list' ? node.items : [node]).flatMap((item) => {
    const name = readScalar(item, 'a name in replaces', scalars.ruleName, report);
    return name === undefined ? [] : [{ name, place: item.place }];
  });
}

function readRule(node: Node, domain: string, report: Report): Declaration[] {
  const fields = Mapping.read(node, RULE, report);
  if (!fields) return [];
  const { place } = fields;
  fields.require('limit');
  const name = fields.scalar('name', scalars.ruleName) ?? '';
  const labelNodes = fields.list('labels');
  const labelsMisspelt = fields.hasUnknownKeys && !fields.mentions('labels');
  const labels = labelNodes && !labelsMisspelt ? readLabels(labelNodes, report) : undefined;
  const limitNode = fields.node('limit');
  const limits = limitNode && readLimits(limitNode, report);
  const replaces = readReplaces(fields.node('replaces'), report);
  const settings = {
    syncRate: fields.scalar('syncRate', scalars.syncRate) ?? 0,
    maxDrift: fields.scalar('maxDrift', scalars.percentage) ?? scalars.DEFAULT_MAX_DRIFT,
    charge: fields.scalar('charge', scalars.charge) ?? 'admitted',
    shadow: fields.scalar('shadow', scalars.boolean) ?? false,
    replaces: replaces.map((replaced) => replaced.name),
    onStoreFailure: fields.scalar('onStoreFailure', scalars.onStoreFailure) ?? 'local',
  };
  const matching = 'labels' as const;
  const rule = labels && limits && { domain, name, matching, labels, limits, ...settings, place };
  return [{ domain, name, place, matching, labels, replaces, rule }];
}

function readDomain(node: Node, report: Report): Declaration[] {
  const fields = Mapping.read(node, DOMAIN, report);
  if (!fields) return [];
  fields.require('domain');
  const domain = fields.scalar('domain', scalars.nonEmptyText);
  const declarations = fields.items('rules').flatMap((rule) => readRule(rule, domain ?? '', report));
  return domain === undefined ? [] : declarations;
}

export const labelFormat: Format = {
  recognises: (document) => document.kind === 'map' && document.fields.has('domains'),

  compile(document, { report }) {
    const fields = Mapping.read(document, DOCUMENT, report);
    return fields ? fields.items('domains').flatMap((domain) => readDomain(domain, report)) : [];
  },
};
