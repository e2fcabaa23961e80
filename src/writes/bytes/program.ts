// Joins the bytes of a list with what the loop's source says of them.

import type { Plan } from '../../capture/plan';
import { once } from '../../common/lazy';
import { itemNameIn } from '../caller';
import { type ByteUse, useOfBytes } from '../syntax/byte-uses';
import { bufferOf, isMemory, type Memory } from './changes';
import { ListedBytes } from './listed';

export interface Loop {
  fn: unknown;
  items: readonly unknown[] | undefined;
  /** A fork has none until a conflict needs one. */
  plan(): Plan;
}

export function useIn({ fn, items, plan }: Loop, memories: Memory[]): ByteUse {
  const { variables = [], sources } = plan();
  return useOfBytes(memories, [...variables, [itemNameIn(fn), items?.[0]]], sources);
}

export function listedBytes(list: object[], memories: Memory[], loop: Loop): ListedBytes {
  const nameOf = (memory: Memory): string => {
    const [name] = loop.plan().variables?.find(([, value]) => value === memory) ?? [];
    const at = list.findIndex((each) => isMemory(each) && bufferOf(each) === bufferOf(memory));
    return name ?? (at < 0 ? 'writes[…]' : `writes[${at}]`);
  };
  return new ListedBytes(
    memories,
    nameOf,
    once(() => useIn(loop, memories) === 'stored to'),
  );
}
