import type { Json, JsonObject } from '../model.js';
import type { MapNode, Node } from './tree.js';

/** By YAML 1.1, which the files that have free-form values are written for. */
function valueOf(node: Node): Json {
  if (node.kind === 'map') return toJson(node);
  if (node.kind === 'list') return node.items.map(valueOf);
  if (node.kind === 'empty') return null;
  if (node.quoted) return node.text;
  if (/^(y|yes|true|on|n|no|false|off)$/i.test(node.text)) return /^(y|t|on)/i.test(node.text);
  const number = /^[-+]?(\.?\d|0x)/.test(node.text) ? Number(node.text.replaceAll('_', '')) : NaN;
  return Number.isFinite(number) ? number : node.text;
}

export function toJson({ fields }: MapNode): JsonObject {
  return Object.fromEntries([...fields].map(([key, { value }]) => [key, valueOf(value)]));
}
