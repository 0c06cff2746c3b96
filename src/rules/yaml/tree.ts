// YAML as the formats see it: aliases and merge keys are resolved, scalars are text as typed, and all has a place.
import type { Mistake } from '../mistakes.js';
import type { Place } from '../model.js';

export interface TextNode {
  readonly kind: 'text';
  readonly place: Place;
  readonly text: string;
  /** Whether it is text whatever it looks like. */
  readonly quoted?: boolean;
  /** For text that may be YAML itself: where an offset in it is in the file. */
  readonly placeAt?: (offset: number) => Place;
}

export interface ListNode {
  readonly kind: 'list';
  readonly place: Place;
  readonly items: readonly Node[];
}

export interface MapNode {
  readonly kind: 'map';
  readonly place: Place;
  /** Of a key that is written more than once, the last. */
  readonly fields: ReadonlyMap<string, Field>;
  readonly repeats?: readonly Mistake[];
}

/** Nothing, `~` or an unquoted `null`. */
export interface EmptyNode {
  readonly kind: 'empty';
  readonly place: Place;
}

export type Node = TextNode | ListNode | MapNode | EmptyNode;

export interface Field {
  /** Of the key. */
  readonly place: Place;
  readonly value: Node;
  readonly definesAnchor: boolean;
}

export function nodeAt(node: Node | undefined, ...keys: string[]): Node | undefined {
  return keys.reduce((above, key) => (above?.kind === 'map' ? above.fields.get(key)?.value : undefined), node);
}

export function textAt(node: Node | undefined, ...keys: string[]): string | undefined {
  const found = nodeAt(node, ...keys);
  return found?.kind === 'text' ? found.text : undefined;
}
