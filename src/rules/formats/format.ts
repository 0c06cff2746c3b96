import type { Report } from '../mistakes.js';
import type { Label, Place, Rule } from '../model.js';
import type { Node } from '../yaml/tree.js';

/** What a rule says about its neighbours. It is known even for a rule with mistakes, so all are reported at once. */
export interface Declaration {
  readonly domain: string;
  readonly name: string;
  readonly place: Place;
  /** Undefined when a label has a mistake. */
  readonly labels: readonly Label[] | undefined;
  readonly replaces: readonly { readonly name: string; readonly place: Place }[];
  /** Undefined when a mistake leaves too little to make one. */
  readonly rule: Rule | undefined;
}

/** One way to write rules. The format is recognised per YAML document. */
export interface Format {
  recognises(document: Node): boolean;
  compile(document: Node, report: Report): Declaration[];
}
