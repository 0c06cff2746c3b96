import type { Entry } from '../bytes.js';
import { LabelIndex } from './label-index.js';
import type { Matcher } from './matcher.js';
import { TreeIndex } from './tree-index.js';

/** One domain's rules. Where it has both kinds, label rules take what the tree does not. */
export class DomainIndex {
  tree: TreeIndex | undefined;
  private labels: LabelIndex | undefined;

  add(matcher: Matcher): void {
    if (matcher.rule.matching === 'labels') (this.labels ??= new LabelIndex()).add(matcher);
    else (this.tree ??= new TreeIndex()).add(matcher);
  }

  /** Only sets give several. */
  match(entries: readonly Entry[]): Matcher | Matcher[] | undefined {
    return this.tree?.match(entries) ?? this.labels?.match(entries);
  }
}
