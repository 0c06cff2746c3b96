// What every Kubernetes manifest has.
import { nodeAt, textAt, type Node } from '../yaml/tree.js';

export function isManifest(document: Node): boolean {
  return textAt(document, 'kind') !== undefined;
}

/** `group` is how its `apiVersion` must end, before the version. Other projects use some of the same kinds. */
export function isKind(document: Node, kind: string, group = ''): boolean {
  return textAt(document, 'kind') === kind && (textAt(document, 'apiVersion')?.includes(group) ?? true);
}

export function namespaceOf(document: Node): string {
  return textAt(document, 'metadata', 'namespace') || 'default';
}

export function nameOf(document: Node): string | undefined {
  return textAt(document, 'metadata', 'name') || undefined;
}

/** The manifests in a `List`, as kubectl prints several. */
export function itemsOf(document: Node): readonly Node[] {
  const items = nodeAt(document, 'items');
  return textAt(document, 'kind')?.endsWith('List') && items?.kind === 'list' ? items.items : [];
}
