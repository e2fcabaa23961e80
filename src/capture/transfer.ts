// The codec, joined with what carries closures.

import { Decoder } from '../codec/decoder';
import type { CodeReader, Decoding, Setting } from '../codec/decoding';
import { Encoder } from '../codec/encoder';
import type { CodeWriter, Encoding, Policy } from '../codec/encoding';
import type { Packet } from '../codec/writer';
import { ClosureReader } from './closure/closure-reader';
import { ClosureWriter } from './closure/closure-writer';

const writeClosures = (encoder: Encoding): CodeWriter => new ClosureWriter(encoder);
const readClosures = (decoder: Decoding): CodeReader => new ClosureReader(decoder);

export function encoderFor(policy: Policy): Encoder {
  return new Encoder(policy, writeClosures);
}

export function decoderFor(packet: Packet, setting: Setting): Decoder {
  return new Decoder(packet, setting, readClosures);
}
