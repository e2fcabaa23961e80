// Noise is what differs between two fresh imports. The second is asked only about the places that differ in the caller.

import { follower } from '../capture/modules/address';
import { stepsTo } from '../codec/externals';
import type { Description, NoiseQuestion, Token } from './description';
import type { Change } from './differences';
import { OutlineReader, tokenOf } from './outline';

export function questionAbout(change: Change, { nodes }: Description): NoiseQuestion {
  const { id, holder, slot, kind, was } = change;
  const steps = stepsTo(holder);
  const place = change.kind === 'variable' ? [{ scope: change.scope.level, name: change.name }] : [];
  const textOf = (token: Token): string => (typeof token === 'number' ? nodes[token].shape : token);
  return { id, address: [holder.origin, [...steps, ...place]], slot, isList: kind === 'list', was: was.map(textOf) };
}

/** In the second import: the ids of the places that hold something else. Objects are compared by their shape. */
export function noiseAmong(questions: NoiseQuestion[]): string[] {
  const [way, reader] = [follower((file) => file), new OutlineReader()];
  const valuesAt = ({ address, slot, isList }: NoiseQuestion): unknown[] => {
    const value = way.resolve(address);
    if (slot === undefined && !isList) return [value];
    const { slots, values, list = [] } = reader.read(value as object);
    return isList ? list : values.filter((_, at) => slots[at] === slot);
  };
  const differs = (question: NoiseQuestion): boolean => {
    try {
      const texts = valuesAt(question).map((value) => tokenOf(value) ?? reader.read(value as object).shape);
      return JSON.stringify(texts) !== JSON.stringify(question.was);
    } catch {
      // The way to it differs already.
      return true;
    }
  };
  return questions.filter(differs).map(({ id }) => id);
}
