import { toBytes, type Bytes, type Entry } from '../bytes.js';
import type { Rule } from '../model.js';
import { compareRanks, matcherOf, valueFor, type Matcher } from './matcher.js';

class TrieNode {
  /** The rules whose last condition leads here, best first. They differ only in their patterns. */
  matchers: Matcher[] | undefined;
  byKey: Map<Bytes, Branch> | undefined;
  /** The search that last came here. Repeated entries would otherwise multiply the work at every level. */
  search = 0;
}

interface Branch {
  readonly byValue: Map<Bytes, TrieNode>;
  /** For conditions that name no exact value. */
  otherwise: TrieNode | undefined;
}

function getOrAdd<Key, Value>(map: Map<Key, Value>, key: Key, make: () => Value): Value {
  let value = map.get(key);
  if (value === undefined) map.set(key, (value = make()));
  return value;
}

function patternsHold({ conditions }: Matcher, entries: readonly Entry[]): boolean {
  for (const condition of conditions) {
    if (condition.accepts !== undefined && valueFor(condition, entries) === undefined) return false;
  }
  return true;
}

/**
 * One domain's rules, in a trie over their sorted conditions. A search follows only the edges that the descriptor's
 * entries name, so its cost does not grow with the number of exact-value rules.
 */
export class DomainIndex {
  private readonly root = new TrieNode();
  private searches = 0;

  constructor(readonly matchers: readonly Matcher[]) {
    for (const matcher of matchers.toSorted((a, b) => compareRanks(b, a))) {
      let node = this.root;
      for (const { key, text, label } of matcher.conditions) {
        node.byKey ??= new Map();
        const branch = getOrAdd(node.byKey, key, (): Branch => ({ byValue: new Map(), otherwise: undefined }));
        if (label.kind === 'exact') node = getOrAdd(branch.byValue, text, () => new TrieNode());
        else node = branch.otherwise ??= new TrieNode();
      }
      (node.matchers ??= []).push(matcher);
    }
  }

  match(entries: readonly Entry[]): Matcher | undefined {
    this.searches++;
    return this.visit(this.root, entries, undefined);
  }

  private visit(node: TrieNode | undefined, entries: readonly Entry[], best: Matcher | undefined): Matcher | undefined {
    if (node === undefined || node.search === this.searches) return best;
    node.search = this.searches;
    if (node.matchers !== undefined) {
      for (const matcher of node.matchers) {
        if (best !== undefined && compareRanks(best, matcher) > 0) break;
        if (patternsHold(matcher, entries)) best = matcher;
      }
    }
    if (node.byKey === undefined) return best;
    for (const { key, value } of entries) {
      const branch = node.byKey.get(key);
      if (branch === undefined) continue;
      if (branch.byValue.size > 0) best = this.visit(branch.byValue.get(value), entries, best);
      best = this.visit(branch.otherwise, entries, best);
    }
    return best;
  }
}

export function indexByDomain(rules: readonly Rule[]): Map<Bytes, DomainIndex> {
  const byDomain = new Map<Bytes, Matcher[]>();
  rules.forEach((rule, position) => getOrAdd(byDomain, toBytes(rule.domain), () => []).push(matcherOf(rule, position)));
  return new Map([...byDomain].map(([domain, matchers]) => [domain, new DomainIndex(matchers)]));
}
