// Rules that a program gives as an object. They never change.
import { createHash } from 'node:crypto';
import { Compiler } from '../compile.js';
import type { ImportOptions } from '../formats/format.js';
import { RulesError } from '../mistakes.js';
import type { Json } from '../model.js';
import type { Node } from '../yaml/tree.js';
import type { RuleSource } from './source.js';

const NAME = 'rules';

/** Turns a value into the tree that a rule file would give. A node's place is its path, such as `rules.domains[0]`. */
function nodeOf(value: Json, path: string): Node {
  const place = { file: path, line: 0, column: 0 };
  if (value === null) return { kind: 'empty', place };
  if (typeof value !== 'object') return { kind: 'text', place, text: `${value}`, quoted: typeof value === 'string' };
  if (Array.isArray(value))
    return { kind: 'list', place, items: value.map((item: Json, index) => nodeOf(item, `${path}[${index}]`)) };
  const fields = Object.entries(value).map(([key, inner]: [string, Json]) => {
    const node = nodeOf(inner, `${path}.${key}`);
    return [key, { place: node.place, value: node, definesAnchor: false }] as const;
  });
  return { kind: 'map', place, fields: new Map(fields) };
}

/** JSON has no NaN or Infinity. They are kept as text, so that they are reported and do not count as left out. */
function toJsonText(rules: unknown): string {
  try {
    return JSON.stringify(rules, (_key, value: unknown) =>
      typeof value === 'bigint' || (typeof value === 'number' && !Number.isFinite(value)) ? `${value}` : value,
    );
  } catch (error) {
    throw new RulesError([{ place: NAME, message: `must be plain data: ${(error as Error).message.split('\n')[0]}` }]);
  }
}

/** Throws a RulesError for any mistake. */
export function inlineSource(rules: unknown, options: ImportOptions): RuleSource {
  const text = toJsonText(rules) ?? 'null';
  const compiler = new Compiler(options);
  compiler.add(nodeOf(JSON.parse(text) as Json, NAME));
  const ruleSet = compiler.finish(createHash('sha256').update(text).digest('hex').slice(0, 12), []);
  return {
    state: { kind: 'files', location: NAME },
    load: () => Promise.resolve(ruleSet),
    watch: () => undefined,
    reload: () => Promise.resolve(),
    close: () => undefined,
  };
}
