import { UNPARSABLE_LABEL } from './name-set.js';

interface Node<T> {
  children?: Map<string, Node<T>>;
  /** Values for exactly this name, and for this name with everything below it. */
  exact?: T[];
  subtree?: T[];
}

/**
 * Finds the watched domains that a name in a certificate could be valid for. Labels are compared from the right,
 * so the cost does not depend on how many domains there are. A label in the certificate that is a wildcard,
 * a glob such as `w*`, redacted (`?`) or unparsable stands for any one label that it could cover.
 */
export class DomainMatcher<T> {
  private readonly root: Node<T> = {};

  /** The empty domain with its subdomains matches every name. */
  add(domain: string, subdomains: boolean, value: T): void {
    let node = this.root;
    for (const label of domain === '' ? [] : domain.split('.').reverse()) {
      node.children ??= new Map();
      const child = node.children.get(label) ?? {};
      node.children.set(label, child);
      node = child;
    }
    const kind = subdomains ? 'subtree' : 'exact';
    node[kind] ??= [];
    node[kind].push(value);
  }

  matches(name: string): boolean {
    return visit(this.root, name, name.length, () => true);
  }

  findAll(name: string): T[] {
    const found: T[][] = [];
    visit(this.root, name, name.length, (values) => {
      found.push(values);
      return false;
    });
    return found.flat();
  }
}

/** Calls `stop` with the values of each match for the labels before `end`, until it returns true. */
function visit<T>(node: Node<T>, name: string, end: number, stop: (values: T[]) => boolean): boolean {
  if (node.subtree && stop(node.subtree)) return true;
  if (end < 0) return node.exact !== undefined && stop(node.exact);
  if (!node.children) return false;
  const dot = end === 0 ? -1 : name.lastIndexOf('.', end - 1);
  const label = name.slice(dot + 1, end);
  const anyLabel = label === '?' || label === UNPARSABLE_LABEL;
  if (!anyLabel && !label.includes('*')) {
    const child = node.children.get(label);
    return child !== undefined && visit(child, name, dot, stop);
  }
  const pieces = label.split('*');
  for (const [watched, child] of node.children) {
    if ((anyLabel || globCovers(pieces, watched)) && visit(child, name, dot, stop)) return true;
  }
  return false;
}

/** `pieces` is the text around a label's stars. The earliest place for each is the best, so nothing backtracks. */
function globCovers(pieces: string[], label: string): boolean {
  const first = pieces[0] as string;
  const last = pieces.at(-1) as string;
  if (!label.startsWith(first)) return false;
  let at = first.length;
  for (let i = 1; i < pieces.length - 1; i++) {
    const piece = pieces[i] as string;
    at = label.indexOf(piece, at);
    if (at < 0) return false;
    at += piece.length;
  }
  return label.length - last.length >= at && label.endsWith(last);
}
