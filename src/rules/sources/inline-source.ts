// Rules that a program gives as an object. They never change.
import { createHash } from 'node:crypto';
import { Compiler } from '../compile.js';
import type { ImportOptions } from '../formats/format.js';
import type { Report } from '../mistakes.js';
import type { Node } from '../yaml/tree.js';
import type { RuleSource } from './source.js';

const NAME = 'rules';
/** A label without its condition matches every value, so an unset variable here could turn an allow list into "allow all". */
const CONDITION = /\.labels\[\d+\]\.(value|glob|regex|cidr)$/;

/** Turns a value into the tree that a rule file would give. A node's place is its path, such as `rules.domains[0]`. */
function nodeOf(value: unknown, path: string, above: readonly unknown[], report: Report): Node {
  const place = { file: path, line: 0, column: 0 };
  if (value === undefined || value === null) {
    if (CONDITION.test(path)) report(place, `is ${String(value)}; to match any value, leave this key out`);
    return { kind: 'empty', place };
  }
  if (typeof value === 'function' || typeof value === 'symbol' || above.includes(value)) {
    report(place, 'must be plain data, with no function and no cycle');
    return { kind: 'empty', place };
  }
  if (typeof value !== 'object')
    return { kind: 'text', place, text: `${value as string}`, quoted: typeof value === 'string' };
  const inner = (item: unknown, step: string): Node => nodeOf(item, path + step, [...above, value], report);
  if (Array.isArray(value))
    return { kind: 'list', place, items: Array.from(value, (item, i) => inner(item, `[${i}]`)) };
  const fields = Object.entries(value).map(([key, item]) => {
    const node = inner(item, `.${key}`);
    return [key, { place: node.place, value: node, definesAnchor: false }] as const;
  });
  return { kind: 'map', place, fields: new Map(fields) };
}

/** Throws a RulesError for any mistake. */
export function inlineSource(rules: unknown, options: ImportOptions): RuleSource {
  const compiler = new Compiler(options);
  compiler.add(nodeOf(rules, NAME, [], compiler.report));
  const compiled = compiler.finish('', []);
  const version = createHash('sha256').update(JSON.stringify(compiled.rules)).digest('hex').slice(0, 12);
  return {
    state: { kind: 'files', location: NAME },
    load: () => Promise.resolve({ ...compiled, version }),
    watch: () => undefined,
    reload: () => Promise.resolve(),
    close: () => undefined,
  };
}
