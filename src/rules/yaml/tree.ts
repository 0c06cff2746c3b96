// YAML as the formats see it: aliases and merge keys are resolved, scalars are text as typed, and all has a place.
import type { Place } from '../model.js';

export interface TextNode {
  readonly kind: 'text';
  readonly place: Place;
  readonly text: string;
}

export interface ListNode {
  readonly kind: 'list';
  readonly place: Place;
  readonly items: readonly Node[];
}

export interface MapNode {
  readonly kind: 'map';
  readonly place: Place;
  readonly fields: ReadonlyMap<string, Field>;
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
