// How a function uses one outside variable.
import type { AnyNode } from 'acorn';
import { isAssigned, isCalled, literalText, type Path } from '../../syntax/nodes';
import type { Reference } from '../../syntax/scopes';

export interface Site {
  start: number;
  end: number;
  role: 'plain' | 'called' | 'shorthand';
}

/** A chain of members from the variable that ends in an assignment, or in a call of `method`. */
export interface Touch {
  /** `null` stands for a computed key. */
  path: (string | null)[];
  method?: string;
}

interface UsageData extends Pick<Usage, 'sites' | 'touches' | 'assigned'> {
  members?: string[];
  specifiers: string[];
}

export class Usage {
  readonly sites: Site[] = [];
  readonly touches: Touch[] = [];
  /** The members read, or `undefined` once the value itself is passed on or changed. */
  members: Set<string> | undefined = new Set();
  assigned = false;
  /** The variable is called with these literal strings, as `require` is. */
  readonly specifiers = new Set<string>();

  static from({ members, specifiers, ...rest }: UsageData): Usage {
    return Object.assign(new Usage(), rest, { members: members && new Set(members), specifiers: new Set(specifiers) });
  }

  asData(): UsageData {
    const { sites, touches, assigned, members, specifiers } = this;
    return { sites, touches, assigned, members: members && [...members], specifiers: [...specifiers] };
  }

  add({ node, up: parents }: Reference, offset: number): void {
    const parent = parents.node;
    const holder = parent.type === 'AssignmentPattern' && parent.left === node ? parents.up?.node : parent;
    const shorthand = holder?.type === 'Property' && holder.shorthand;
    const role = shorthand ? 'shorthand' : isCalled(node, parent) ? 'called' : 'plain';
    this.sites.push({ start: node.start - offset, end: node.end - offset, role });
    this.assigned ||= isAssigned(node, parents);
    const specifier = role === 'called' && parent.type === 'CallExpression' && literalText(parent.arguments[0]);
    if (specifier) this.specifiers.add(specifier);
    this.followMembers(node, parents);
  }

  private followMembers(start: AnyNode, around: Path): void {
    const path: Touch['path'] = [];
    let node = start;
    let parents: Path | undefined = around;
    while (parents?.node.type === 'MemberExpression' && parents.node.object === node) {
      const { computed, property } = parents.node;
      path.push(!computed && property.type === 'Identifier' ? property.name : (literalText(property) ?? null));
      node = parents.node;
      parents = parents.up;
    }
    const assigned = path.length > 0 && parents !== undefined && isAssigned(node, parents);
    if (assigned) this.touches.push({ path });
    else if (path.length > 0 && parents && isCalled(node, parents.node)) {
      this.touches.push({ path: path.slice(0, -1), method: path.at(-1) ?? '' });
    } else if (parents && isChangedByObject(node, parents.node)) this.touches.push({ path: [...path, null] });
    const read = path.length > 0 ? [path[0] ?? undefined] : destructuredKeys(start, around.node);
    for (const key of read) {
      if (key === undefined) this.members = undefined;
      else this.members?.add(key);
    }
  }
}

function isChangedByObject(node: AnyNode, call: AnyNode): boolean {
  if (call.type !== 'CallExpression' || call.arguments[0] !== node) return false;
  const { callee } = call;
  if (callee.type !== 'MemberExpression' || callee.object.type !== 'Identifier') return false;
  const method = callee.property.type === 'Identifier' ? callee.property.name : '';
  return /^(Object|Reflect)\.(assign|set|defineProperty|defineProperties)$/.test(`${callee.object.name}.${method}`);
}

function destructuredKeys(node: AnyNode, parent: AnyNode): (string | undefined)[] {
  if (parent.type !== 'VariableDeclarator' || parent.init !== node || parent.id.type !== 'ObjectPattern') {
    return [undefined];
  }
  return parent.id.properties.map((part) =>
    part.type === 'Property' && !part.computed && part.key.type === 'Identifier' ? part.key.name : undefined,
  );
}
