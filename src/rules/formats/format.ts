import type { Report } from '../mistakes.js';
import type { Charge, Label, Matching, Place, Rule } from '../model.js';
import type { Node } from '../yaml/tree.js';

/** What a rule says about its neighbours. It is known even for a rule with mistakes, so all are reported at once. */
export interface Declaration {
  readonly domain: string;
  readonly name: string;
  readonly place: Place;
  readonly matching: Matching;
  /** Undefined when a label has a mistake, or when it declares only its domain. */
  readonly labels: readonly Label[] | undefined;
  /** Names that must exist. */
  readonly replaces: readonly { readonly name: string; readonly place: Place }[];
  /** Undefined for an inner node of a tree, and when a mistake leaves too little to make one. */
  readonly rule: Rule | undefined;
  /** Rules that have one come last, in this order, whatever files they are in. */
  readonly sortKey?: string;
}

/** For rules in other services' formats, where they do not say. */
export interface ImportOptions {
  readonly defaultWindow: 'fixed' | 'sliding';
  readonly defaultSyncRate: number;
  /** Undefined leaves it to the window. */
  readonly defaultCharge: Charge | undefined;
  readonly glooDomain: string | undefined;
}

export interface Context {
  readonly report: Report;
  /** For what the format's own service passes over in silence. */
  readonly warn: Report;
  readonly options: ImportOptions;
  /** Compiles a document that this one holds, in whatever format it is. */
  nested(document: Node): Declaration[];
}

/** One way to write rules. The format is recognised per YAML document. */
export interface Format {
  recognises(document: Node): boolean;
  /** None for a document that holds no rules. */
  compile(document: Node, context: Context): Declaration[];
}
