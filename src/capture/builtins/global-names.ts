// The globals that every process has. Any other is the caller's own.

export const LANGUAGE_GLOBALS = new Set(
  `Object Function Array Number Boolean String Symbol BigInt Date Promise RegExp Error AggregateError EvalError
  RangeError ReferenceError SyntaxError TypeError URIError SuppressedError JSON Math Intl Reflect Proxy Atomics
  ArrayBuffer SharedArrayBuffer DataView Uint8Array Int8Array Uint16Array Int16Array Uint32Array Int32Array
  Float16Array Float32Array Float64Array Uint8ClampedArray BigUint64Array BigInt64Array Map Set WeakMap WeakSet
  WeakRef FinalizationRegistry Iterator DisposableStack AsyncDisposableStack Temporal WebAssembly parseFloat parseInt
  isFinite isNaN decodeURI decodeURIComponent encodeURI encodeURIComponent escape unescape eval Infinity NaN
  undefined`.split(/\s+/),
);

export const NODE_GLOBALS = new Set(
  `globalThis global process console Buffer URL URLSearchParams URLPattern DOMException AbortController AbortSignal
  Event EventTarget CustomEvent CloseEvent ErrorEvent TextEncoder TextDecoder TextEncoderStream TextDecoderStream
  TransformStream TransformStreamDefaultController WritableStream WritableStreamDefaultController
  WritableStreamDefaultWriter ReadableStream ReadableStreamDefaultReader ReadableStreamBYOBReader
  ReadableStreamBYOBRequest ReadableByteStreamController ReadableStreamDefaultController ByteLengthQueuingStrategy
  CountQueuingStrategy CompressionStream DecompressionStream setTimeout clearTimeout setInterval clearInterval
  setImmediate clearImmediate queueMicrotask structuredClone atob btoa BroadcastChannel MessageChannel MessagePort
  MessageEvent Blob File Performance PerformanceEntry PerformanceMark PerformanceMeasure PerformanceObserver
  PerformanceObserverEntryList PerformanceResourceTiming performance fetch FormData Headers Request Response
  WebSocket EventSource crypto Crypto CryptoKey SubtleCrypto navigator Navigator localStorage sessionStorage Storage
  QuotaExceededError gc`.split(/\s+/),
);
