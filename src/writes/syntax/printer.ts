// Prints a function again, with some nodes replaced, and every line where it was.

import type { AnyNode } from 'acorn';
import { upsert } from '../../common/lazy';
import { forEachChild } from '../../syntax/nodes';
import { positionMark } from './columns';
import type { Tree } from './tree';

function breaksIn(text: string): number {
  let count = 0;
  for (let at = text.indexOf('\n'); at >= 0; at = text.indexOf('\n', at + 1)) count++;
  return count;
}

const MOST_REMEMBERED = 12;

/** `own` has, by variable, the one that holds its value once that is known not to be shared. */
function newFrame(remembers: boolean): { names: Set<string>; held: number; own?: Map<string, string> } {
  return { names: new Set(), held: 0, own: remembers ? new Map() : undefined };
}

export abstract class Printer {
  /** The variables that the function which is being printed needs, and how many of them are holding a value. */
  private frame = newFrame(false);

  constructor(protected readonly tree: Tree) {}

  /** Nothing for a node that stays as it is, but for its children. */
  protected abstract replace(node: AnyNode): string | undefined;

  print(node: AnyNode): string {
    return this.tree.runsOnce(node) ? this.tree.slice(node.start, node.end) : (this.replace(node) ?? this.copy(node));
  }

  /** The node where no parentheses of the source are copied with it. A function must not take a variable's name. */
  protected operand(node: AnyNode): string {
    if (/Function|Class/.test(node.type)) return `(0,${this.print(node)})`;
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

  /** Says that the text which follows stands for what the source has at `position`. `columns.ts` takes these out. */
  protected at(position: number): string {
    return positionMark(position - this.tree.root.start);
  }

  /** The line breaks between two positions. */
  protected gap(start: number, end: number): string {
    return '\n'.repeat(breaksIn(this.tree.slice(start, end)));
  }

  /** `text` in parentheses, with as many lines as `node`. */
  protected inPlaceOf(node: AnyNode, text: string): string {
    const lost = breaksIn(this.tree.slice(node.start, node.end)) - breaksIn(text);
    return `(${text}${'\n'.repeat(Math.max(0, lost))})`;
  }

  /** Calls a function of the tracker in the place of `node`. */
  protected call(node: AnyNode, name: string, ...args: (string | number)[]): string {
    return ` $$w.${name}${this.inPlaceOf(node, args.join(','))}`;
  }

  /** A variable for a value that is used before any other expression runs. */
  protected scratch(name: '$$o' | '$$f'): string {
    this.frame.names.add(name);
    return name;
  }

  /**
   * An expression that gives the mark of the object in `holder`, if that is shared. A mark that is not there takes time to
   * look for, so for the user's variable `name` that is done once in each call.
   */
  protected sharedMark(holder: string, name = holder): string {
    const { own, names } = this.frame;
    const mayRemember = own && /^(?!\$\$[ohf])[\w$]+$/.test(name) && (own.has(name) || own.size < MOST_REMEMBERED);
    if (!mayRemember) return `${holder}?.[$$S]`;
    const last = upsert(own, name, () => `$$c${own.size}`);
    names.add(last);
    return `(${holder}!==${last}&&(${holder}?.[$$S]||(${last}=${holder},false)))`;
  }

  /** Gives `use` a variable that keeps its value while what `use` prints runs. */
  protected holding<T>(use: (variable: string) => T): T {
    const name = `$$h${this.frame.held++}`;
    this.frame.names.add(name);
    const text = use(name);
    this.frame.held--;
    return text;
  }

  /** For the body of a function: gives its text, and the declaration of its variables. */
  protected inOwnFrame(print: () => string, remembers = false): [text: string, declaration: string] {
    const outer = this.frame;
    this.frame = newFrame(remembers);
    const [text, { names }] = [print(), this.frame];
    this.frame = outer;
    return [text, names.size > 0 ? `;var ${[...names]};` : ''];
  }

  /** For a default value or a field's initializer, which cannot see the variables of a body. */
  protected apart(node: AnyNode): string {
    const [text, declaration] = this.inOwnFrame(() => this.print(node));
    return declaration ? `(()=>{return(${text})${declaration}})()` : text;
  }
}
