// What a stored value is made from. A cache's value is worked out from its key; anything else comes from the item.

import type { AnyNode, Identifier } from 'acorn';
import { contains, forEachChild, isFunction, keyName, nodesIn } from '../../syntax/nodes';
import { placeOf } from './places';
import type { Definition, Tree } from './tree';

/** A parameter and the members read from it, each with a dot after it. */
export interface Input {
  path: string;
  isOfRoot: boolean;
}

/** The nodes that the value is written with, through the local variables that it names. */
export function nodesBehind(tree: Tree, value: AnyNode): AnyNode[] {
  const followed = new Set<Definition>();
  const nodes = nodesIn(value);
  for (const node of nodes) {
    for (const definition of tree.isVariable(node) ? tree.definitionsOf(node) : []) {
      if (definition.value && !followed.has(definition) && !contains(value, definition.at))
        for (const each of nodesIn(definition.value)) nodes.push(each);
      followed.add(definition);
    }
  }
  return nodes;
}

function pathFrom(tree: Tree, start: Identifier): string {
  let path = `${start.name}.`;
  for (
    let node: AnyNode = start, up = tree.parentOf(node);
    up?.type === 'MemberExpression' && up.object === node;
    node = up, up = tree.parentOf(up)
  ) {
    const name = keyName(up.property, up.computed);
    const above = tree.parentOf(up);
    if (name === undefined || (above?.type === 'CallExpression' && above.callee === up)) break;
    path += `${name}.`;
  }
  return path;
}

/** The parameters, of functions around `value`, that it depends on. */
export function inputsOf(tree: Tree, value: AnyNode): Input[] {
  return nodesBehind(tree, value).flatMap((node) => {
    const { param } = (tree.isVariable(node) && tree.definitionsOf(node).find((each) => each.param)) || {};
    return param && contains(param.fn, value) && param.fn !== value
      ? { path: pathFrom(tree, node as Identifier), isOfRoot: param.fn === tree.root }
      : [];
  });
}

export function isWithin({ path }: Input, others: Input[]): boolean {
  return others.some((other) => path.startsWith(other.path));
}

function childrenOf(node: AnyNode): AnyNode[] {
  const children: AnyNode[] = [];
  forEachChild(node, (child) => children.push(child.type === 'Property' ? child.value : child));
  return children;
}

/** Whether it takes work to make, or at least follows from `keys` alone. `isBuilt` tells of variables that are filled bit by bit. */
export function isWorkedOut(tree: Tree, value: AnyNode, keys: Input[], isBuilt: (name: string) => boolean): boolean {
  const followed = new Set<Definition>();
  const isOfKeys = (node: AnyNode): boolean => inputsOf(tree, node).every((input) => isWithin(input, keys));
  const check = (node: AnyNode): boolean => {
    switch (node.type) {
      case 'Identifier':
        return (
          isBuilt(node.name) ||
          tree.definitionsOf(node).some((each) => {
            if (followed.has(each) || each.param) return false;
            followed.add(each);
            return !each.value || (!placeOf(tree, each.value)?.isEntry && check(each.value));
          })
        );
      case 'NewExpression':
        return node.arguments.length > 0 || !/^((Weak)?(Map|Set)|Array|Object)$/.test(tree.text(node.callee));
      case 'CallExpression':
        return tree.text(node) !== 'Object.create(null)';
      case 'TaggedTemplateExpression':
      case 'ImportExpression':
        return true;
      case 'MemberExpression':
        return check(node.object);
      case 'AssignmentExpression':
        return check(node.right);
      case 'ObjectExpression':
      case 'ArrayExpression': {
        const made = childrenOf(node).map(check);
        return made.includes(true) && childrenOf(node).every((child, at) => made[at] || isOfKeys(child));
      }
      default:
        return isFunction(node) || childrenOf(node).some(check) || (inputsOf(tree, node).length > 0 && isOfKeys(node));
    }
  };
  return check(value);
}

/** Whether two processes, or two items, would not come to the same value. */
export function isUnrepeatable(tree: Tree, value: AnyNode, holder: AnyNode | undefined): boolean {
  const counts = holder && [
    `${tree.text(holder)}.size`,
    `${tree.text(holder)}.length`,
    `Object.keys(${tree.text(holder)})`,
  ];
  const isTime = /^((Date|performance)\.now\(\)|newDate(\(\))?)$/.test(tree.text(value));
  return (
    isTime ||
    nodesBehind(tree, value).some((node) => {
      if (node.type === 'CallExpression' && /\b(random\w*|getRandomValues)$/.test(tree.text(node.callee))) return true;
      return /^(Member|Call)/.test(node.type) && counts?.includes(tree.text(node));
    })
  );
}
