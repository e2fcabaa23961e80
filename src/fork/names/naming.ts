// How a fork names classes and code for the codec. Plain data needs no names. A class, a function or a symbol that both
// sides have is identified with the other side's. All else is left to capture, which loads only then.

import { captureNaming } from '../../capture/transfer';
import { writeByReference, writeLiveAs } from '../../codec/by-reference';
import type { Classes } from '../../codec/classes';
import type { CodeReader, Decoding, NameReading } from '../../codec/decoding';
import type { Encoding, Naming } from '../../codec/encoding';
import { externals } from '../../codec/externals';
import * as Tag from '../../codec/tags';
import { builtin, once } from '../../common/lazy';
import { constructorOf } from '../../objects/prototypes';
import { plainLayouts } from './shared';

/** One side's way to tell the other which value it means. */
export interface Identities {
  /** Tries to give the value a name. Gives false if it is new to the other side; throws if that cannot be told. */
  identify(encoder: Encoding, value: WeakKey): boolean;
  /** For a value whose name is no number in the table. Gives false if it has none. */
  write(encoder: Encoding, value: unknown): boolean;
  read(decoder: Decoding): unknown;
}

const classes: Classes = {
  layoutOf: (prototype) => plainLayouts().get(prototype) ?? captureNaming.classes.layoutOf(prototype),
  isOfRuntime: (fn) => captureNaming.classes.isOfRuntime(fn),
  searchFurther: () => captureNaming.classes.searchFurther(),
  privateFieldNames: (maker) => captureNaming.classes.privateFieldNames(maker),
  readPrivates: (...given) => captureNaming.classes.readPrivates(...given),
  withPrivates: (...given) => captureNaming.classes.withPrivates(...given),
  writePrivate: (...given) => captureNaming.classes.writePrivate(...given),
};

export class ForkNaming implements Naming, NameReading {
  readonly classes = classes;
  private opened: Identities | undefined;

  constructor(private readonly open: () => Identities) {}

  private get identities(): Identities {
    this.opened ??= this.open();
    return this.opened;
  }

  writeKnown(encoder: Encoding, value: unknown): boolean {
    if (this.opened?.write(encoder, value)) return true;
    return externals.size > 0 && captureNaming.writeKnown(encoder, value);
  }

  private writeIdentified(encoder: Encoding, value: WeakKey): boolean {
    return this.identities.identify(encoder, value) && writeByReference(encoder, value);
  }

  writeSpecial(encoder: Encoding, value: unknown): void {
    const isUnique = typeof value !== 'symbol' || Symbol.keyFor(value) === undefined;
    if (!isUnique || !this.writeIdentified(encoder, value as WeakKey)) captureNaming.writeSpecial(encoder, value);
  }

  writeUnlessInstance(encoder: Encoding, object: object, prototype: object | null): boolean {
    const isCode = constructorOf(object) !== undefined || builtin('util').types.isModuleNamespaceObject(object);
    if (isCode && this.writeIdentified(encoder, object)) return true;
    const isPlain = !isCode && (prototype === null || plainLayouts().has(prototype));
    return !isPlain && captureNaming.writeUnlessInstance(encoder, object, prototype);
  }

  writePrototype(encoder: Encoding, prototype: object | null): void {
    if (prototype === null || plainLayouts().has(prototype)) {
      encoder.write(prototype);
      return;
    }
    const isKnown = encoder.has(prototype) || this.identities.identify(encoder, prototype);
    // So that a result of this class comes back as of the original.
    if (!isKnown && encoder.options.role === 'item') writeLiveAs(encoder, prototype);
    captureNaming.writePrototype(encoder, prototype);
  }

  codeReader(decoder: Decoding): CodeReader {
    const copies = once(() => captureNaming.codeReader(decoder));
    return {
      read: (tag) => (tag === Tag.INHERITED ? this.identities.read(decoder) : copies().read(tag)),
      step: (step) => copies().step(step),
    };
  }

  readonly writeAddressAndCopy: Naming['writeAddressAndCopy'] = (...given) =>
    captureNaming.writeAddressAndCopy(...given);
  readonly writeLateMembers: Naming['writeLateMembers'] = (...given) => captureNaming.writeLateMembers(...given);
  readonly codeWriter: Naming['codeWriter'] = (encoder) => captureNaming.codeWriter(encoder);
  readonly resolver: NameReading['resolver'] = (relocate) => captureNaming.resolver(relocate);
}
