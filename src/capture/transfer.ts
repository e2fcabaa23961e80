// How capture names classes and code for the codec: by an address, or else as a copy. Each part loads on first need.

import type { Classes } from '../codec/classes';
import { Decoder } from '../codec/decoder';
import type { DecodeOptions, NameReading } from '../codec/decoding';
import { Encoder } from '../codec/encoder';
import type { EncodeOptions, Encoding, Naming } from '../codec/encoding';
import type { Packet } from '../codec/writer';
import { recipeOf } from '../common/context';
import { ClosureReader } from './closure/closure-reader';
import { ClosureWriter } from './closure/closure-writer';
import { resolver } from './modules/address';
import { writeAddressAndCopy, writeAddressed, writeUnmade } from './naming/addressed';
import { inspectedClasses } from './naming/classes';
import { writePrototype, writeUnlessInstance } from './naming/prototypes';
import { writeLateMembers, writeSpecial } from './naming/special';

export class CaptureNaming implements Naming, NameReading {
  constructor(readonly codeWriter: Naming['codeWriter'] = (encoder) => new ClosureWriter(encoder)) {}

  get classes(): Classes {
    return inspectedClasses;
  }

  writeKnown(encoder: Encoding, value: unknown): boolean {
    const recipe = encoder.options.role === 'result' ? undefined : recipeOf(value);
    if (recipe) {
      writeUnmade(encoder, value, recipe);
      return true;
    }
    // A function may be the caller's own, put into a package's export: `writeFunction` looks first.
    const external = typeof value === 'function' ? undefined : encoder.externalOf(value);
    return external !== undefined && writeAddressed(encoder, value, external);
  }

  readonly writeAddressAndCopy: Naming['writeAddressAndCopy'] = (...given) => writeAddressAndCopy(...given);
  readonly writeSpecial: Naming['writeSpecial'] = (...given) => writeSpecial(...given);
  readonly writeUnlessInstance: Naming['writeUnlessInstance'] = (...given) => writeUnlessInstance(...given);
  readonly writePrototype: Naming['writePrototype'] = (...given) => writePrototype(...given);
  readonly writeLateMembers: Naming['writeLateMembers'] = (...given) => writeLateMembers(...given);
  readonly resolver: NameReading['resolver'] = (relocate) => resolver(relocate);
  readonly codeReader: NameReading['codeReader'] = (decoder) => new ClosureReader(decoder);
}

export const captureNaming = new CaptureNaming();

export function encoderFor(policy: Omit<EncodeOptions, 'naming'>): Encoder {
  return new Encoder({ ...policy, naming: captureNaming });
}

export function decoderFor(packet: Packet, setting: Omit<DecodeOptions, 'naming'>): Decoder {
  return new Decoder(packet, { ...setting, naming: captureNaming });
}
