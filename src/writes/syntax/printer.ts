// Prints a function again, with some nodes replaced, and every line where it was.

import type { AnyNode } from 'acorn';
import { forEachChild } from '../../syntax/nodes';
import type { Tree } from './tree';

function breaksIn(text: string): number {
  let count = 0;
  for (let at = text.indexOf('\n'); at >= 0; at = text.indexOf('\n', at + 1)) count++;
  return count;
}

export abstract class Printer {
  constructor(protected readonly tree: Tree) {}

  /** Nothing for a node that stays as it is, but for its children. */
  protected abstract replace(node: AnyNode): string | undefined;

  print(node: AnyNode): string {
    return this.tree.runsOnce(node) ? this.tree.slice(node.start, node.end) : (this.replace(node) ?? this.copy(node));
  }

  /** The node where no parentheses of the source are copied with it. */
  protected operand(node: AnyNode): string {
    return node.type === 'SequenceExpression' ? `(${this.print(node)})` : this.print(node);
  }

  /** The source up to `end`, with the children printed by `print`. */
  protected copy(node: AnyNode, print = (child: AnyNode): string => this.print(child), end = node.end): string {
    const children: AnyNode[] = [];
    forEachChild(node, (child) => children.push(child));
    let [text, at] = ['', node.start];
    // A shorthand property has its name twice.
    for (const child of children.sort((a, b) => a.start - b.start || b.end - a.end)) {
      if (child.start < at || child.end > end) continue;
      text += this.tree.slice(at, child.start) + print(child);
      at = child.end;
    }
    return text + this.tree.slice(at, end);
  }

  /** The line breaks between two positions. */
  protected gap(start: number, end: number): string {
    return '\n'.repeat(breaksIn(this.tree.slice(start, end)));
  }

  /** Calls a function of the tracker in the place of `node`. */
  protected call(node: AnyNode, name: string, ...args: (string | number)[]): string {
    const list = args.join(',');
    const lost = breaksIn(this.tree.slice(node.start, node.end)) - breaksIn(list);
    return ` $$w.${name}(${list}${'\n'.repeat(Math.max(0, lost))})`;
  }
}
