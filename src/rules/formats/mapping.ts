// Reads a YAML mapping according to its definition, and reports unknown keys, missing keys and invalid values.
import type * as z from 'zod';
import { nearest, suggest } from '../../base/suggest.js';
import { quote } from '../../base/text.js';
import { formatPlace, type Report } from '../mistakes.js';
import type { Place } from '../model.js';
import type { Field, Node } from '../yaml/tree.js';
import type { Definition, Key as Defined, ScalarsOf, Shape } from './definition.js';

/** The type of a Mapping that was read with the definition `Of`. */
export type Fields<Of extends { readonly defined: object }> = Mapping<
  keyof Of['defined'] & string,
  ScalarsOf<Of['defined']>
>;

const NOUNS = { text: 'a single value', list: 'a list', map: 'a mapping', empty: 'nothing' } as const;
const CUT_NUMBER = 'a comma inside braces ends a value, so it cuts this number in two; write 1000 or 1_000, not 1,000';

/** Returns the parsed value of a scalar, or undefined after reporting why the node does not fit the schema. */
export function readScalar<T>(node: Node, key: string, schema: z.ZodType<T>, report: Report): T | undefined {
  if (node.kind !== 'text') {
    report(node.place, `${key} must be a single value, not ${NOUNS[node.kind]}`);
    return undefined;
  }
  const result = schema.safeParse(node.text);
  if (!result.success) report(node.place, `${key} ${quote(node.text)} ${result.error.issues[0]!.message}`);
  return result.data;
}

/** Returns the items of a list, or the node alone, for a key that takes one value or several. */
export function oneOrMore(node: Node): readonly Node[] {
  return node.kind === 'list' ? node.items : [node];
}

/** Reads a YAML mapping key by key, and reports each mistake without stopping. An empty value counts as absent. */
export class Mapping<Key extends string, Scalars = unknown> {
  private readonly fields = new Map<Key, Field>();
  /**
   * For each unknown key, the key that was probably meant, or else the unknown key itself. These keys are not reported
   * as missing too.
   */
  private readonly misspelt = new Set<string>();

  private constructor(
    readonly place: Place,
    private readonly shape: Shape<Key>,
    private readonly report: Report,
  ) {}

  static read<Keys extends Record<string, Defined>>(
    node: Node,
    shape: Definition<Keys>,
    report: Report,
  ): Fields<Definition<Keys>> | undefined;
  static read<Key extends string>(node: Node, shape: Shape<Key>, report: Report): Mapping<Key> | undefined;
  static read<Key extends string>(node: Node, shape: Shape<Key>, report: Report): Mapping<Key> | undefined {
    if (node.kind !== 'map') {
      report(node.place, `${shape.noun} must be a mapping (${shape.keys.join(', ')}), not ${NOUNS[node.kind]}`);
      return undefined;
    }
    const mapping = new Mapping(node.place, shape, report);
    for (const { place, message } of node.repeats ?? []) (shape.onRepeat ?? report)(place, message);
    for (const [typed, field] of node.fields) mapping.add(typed, field);
    for (const key of shape.keys) if (shape.defined?.[key]?.required) mapping.require(key);
    return mapping;
  }

  private add(typed: string, field: Field): void {
    const { keys, spellings, ignores, noun } = this.shape;
    const key = keys.find((each) => each === typed) ?? spellings?.get(typed.toLowerCase());
    if (key === undefined) {
      if (ignores?.(typed, field)) return;
      const isCutNumber = /^\d+$/.test(typed) && field.value.kind === 'empty';
      this.report(
        field.place,
        isCutNumber ? CUT_NUMBER : `unknown key ${quote(typed)} in ${noun}; ${suggest(typed, keys)}`,
      );
      this.misspelt.add(nearest(typed, keys) ?? typed);
      return;
    }
    const earlier = this.fields.get(key);
    if (earlier) this.report(field.place, `${quote(typed)} repeats the key ${key} at ${formatPlace(earlier.place)}`);
    else this.fields.set(key, field);
  }

  get hasUnknownKeys(): boolean {
    return this.misspelt.size > 0;
  }

  /** Returns whether the key is written, even with no value. */
  mentions(key: Key): boolean {
    return this.fields.has(key);
  }

  node(key: Key): Node | undefined {
    const value = this.fields.get(key)?.value;
    return value?.kind === 'empty' ? undefined : value;
  }

  placeOf(key: Key): Place {
    return this.fields.get(key)?.place ?? this.place;
  }

  /** Reports a mistake if none of the keys has a value, unless a misspelling of one was already reported. */
  require(...keys: Key[]): void {
    if (keys.some((key) => this.node(key) !== undefined || this.misspelt.has(key))) return;
    this.report(this.placeOf(keys[0]!), `${this.shape.noun} needs ${keys.map(quote).join(' or ')}`);
  }

  scalar<T>(key: Key, schema: z.ZodType<T>): T | undefined {
    const node = this.node(key);
    return node && readScalar(node, key, schema, this.report);
  }

  /** Returns the key's single value, parsed with the type that the definition gives the key. */
  get<Name extends Key & keyof Scalars>(key: Name): Scalars[Name] | undefined {
    return this.scalar(key, this.shape.defined![key]!.type as z.ZodType<Scalars[Name]>);
  }

  /**
   * Returns the key's items, or none if the key is absent. Reports a value that is not a list, and returns undefined.
   */
  list(key: Key): readonly Node[] | undefined {
    const node = this.node(key);
    if (node === undefined) return [];
    if (node.kind === 'list') return node.items;
    this.report(node.place, `${key} must be a list, not ${NOUNS[node.kind]}`);
    return undefined;
  }

  /** Returns the items of a required list, and reports a mistake if the list is missing or empty. */
  items(key: Key): readonly Node[] {
    this.require(key);
    const items = this.list(key);
    if (items?.length === 0 && this.node(key)) this.report(this.placeOf(key), `${key} must not be empty`);
    return items ?? [];
  }
}
