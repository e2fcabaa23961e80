// What a class is made of, and the edits that let it be defined again without running any of its code.

import type { AnyNode, Class, MethodDefinition, PropertyDefinition } from 'acorn';
import { Refusal } from '../../common/refusal';
import { forEachChild } from '../../syntax/nodes';
import { type Edit, insert } from './edits';

export type Range = [start: number, end: number];

export interface Member {
  /** The property that holds it in the rebuilt class; `#name` for a private one. */
  key: string;
  isStatic: boolean;
  slot: 'value' | 'get' | 'set';
  /** As its `toString` gives it. */
  source: string;
  start: number;
}

export interface PrivateName {
  name: string;
  isStatic: boolean;
  isField: boolean;
}

export interface ClassFacts {
  name: string | undefined;
  members: Member[];
  privates: PrivateName[];
  /** The computed keys of instance fields, each as a variable and its members. */
  fieldKeys: string[][];
  isDerived: boolean;
  /** The initializers of the instance fields that compute something. */
  initializers: Range[];
  /** The constructor, if it is written out, and where its last `super()` ends. */
  maker?: { range: Range; superEnd: number | undefined };
  edits: Edit[];
}

function keyPath(node: AnyNode): string[] {
  if (node.type === 'Identifier') return [node.name];
  if (node.type === 'MemberExpression') {
    const { property, computed } = node;
    if (!computed && property.type === 'Identifier') return [...keyPath(node.object), property.name];
    if (property.type === 'Literal') return [...keyPath(node.object), String(property.value)];
  }
  throw new Refusal('a class with a field whose name is computed', 'Assign that field in the constructor instead.');
}

function lastSuperCall(node: AnyNode): AnyNode | undefined {
  let last = node.type === 'CallExpression' && node.callee.type === 'Super' ? node : (undefined as AnyNode | undefined);
  if (!last && !node.type.startsWith('Class'))
    forEachChild(node, (child) => {
      last = lastSuperCall(child) ?? last;
    });
  return last;
}

export function classFacts(node: Class, source: string, offset: number): ClassFacts {
  const facts: ClassFacts = {
    name: node.id?.name,
    members: [],
    privates: [],
    fieldKeys: [],
    isDerived: Boolean(node.superClass),
    initializers: [],
    edits: [],
  };
  const range = (part: AnyNode): Range => [part.start - offset, part.end - offset];
  const replace = (part: AnyNode, text: string): void => {
    facts.edits.push({ start: part.start - offset, end: part.end - offset, text });
  };
  const wrap = (start: number, before: string, end: number, after: string): void => {
    facts.edits.push(insert(start - offset, before), insert(end - offset, after));
  };

  for (const member of node.body.body) {
    if (member.type === 'StaticBlock' || member.key.type !== 'PrivateIdentifier') continue;
    const name = `#${member.key.name}`;
    if (facts.privates.some((known) => known.name === name)) continue;
    facts.privates.push({ name, isStatic: member.static, isField: member.type === 'PropertyDefinition' });
  }
  // An instance gets its private members only from the constructor, so that must be able to run and do nothing.
  const guarded = facts.privates.some((name) => !name.isStatic);

  function addField(field: PropertyDefinition): void {
    if (field.static) {
      replace(field, field.key.type === 'PrivateIdentifier' ? `static #${field.key.name};` : ';');
      return;
    }
    if (field.computed && field.key.type !== 'Literal') {
      replace(field.key, `$$k[${facts.fieldKeys.push(keyPath(field.key)) - 1}]`);
    }
    if (!field.value || field.value.type === 'Literal' || field.value.type.includes('Function')) return;
    facts.initializers.push(range(field.value));
    if (guarded) wrap(field.value.start, '$$rs.on?void 0:(', field.value.end, ')');
  }

  function addConstructor({ value }: MethodDefinition): void {
    const superEnd = lastSuperCall(value)?.end;
    facts.maker = { range: range(value), superEnd: superEnd && superEnd - offset };
    if (!guarded) return;
    const guard = `if($$rs.on)return${node.superClass ? ' super()' : ''};`;
    if (value.params.every((param) => param.type === 'Identifier')) {
      facts.edits.push(insert(value.body.start + 1 - offset, guard));
      return;
    }
    // Defaults and patterns run before the body, so they move into an arrow behind the guard.
    const close = source.lastIndexOf(')', value.body.start - offset) + 1;
    wrap(value.start, `(...$$a){${guard}return(`, value.end, ')(...$$a)}');
    facts.edits.push(insert(close, '=>'));
  }

  function addMethod(method: MethodDefinition): void {
    const { key, computed, kind } = method;
    const text = source.slice(...range(method));
    const own = method.static ? text.replace(/^static(\s|\/\*[\s\S]*?\*\/|\/\/.*)*/, '') : text;
    const placeholder = `$$${facts.members.length}`;
    if (computed) replace(key, `"${placeholder}"`);
    const written = key.type === 'Literal' ? String(key.value) : (key as { name?: string }).name;
    facts.members.push({
      key: computed ? placeholder : `${key.type === 'PrivateIdentifier' ? '#' : ''}${written}`,
      isStatic: method.static,
      slot: kind === 'get' || kind === 'set' ? kind : 'value',
      source: own,
      start: method.end - offset - own.length,
    });
  }

  // `super` follows the prototype chain as it is at the time of the call, so the real parent is set afterwards.
  if (node.superClass) replace(node.superClass, ' $$rs.Base');
  for (const member of node.body.body) {
    if (member.type === 'StaticBlock') replace(member, ';');
    else if (member.type === 'PropertyDefinition') addField(member);
    else if (member.kind === 'constructor') addConstructor(member);
    else addMethod(member);
  }
  if (facts.privates.length > 0 || facts.fieldKeys.length > 0) {
    facts.edits.push(insert(node.end - 1 - offset, `;static{$$rs.register(this,${accessSource(facts.privates)},$$k)}`));
  }
  return facts;
}

/** Source text that, evaluated inside the class, gives a reader, a writer and a test for each private name. */
export function accessSource(privates: PrivateName[]): string {
  const entries = privates.map(
    ({ name }) => `${JSON.stringify(name)}:{get:o=>o.${name},set:(o,v)=>{o.${name}=v},has:o=>${name} in o}`,
  );
  return `{${entries.join(',')}}`;
}
