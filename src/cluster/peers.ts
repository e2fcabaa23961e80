// BullMQ and its Redis driver, which only users of a cluster install.
import { builtin, once } from '../common/lazy';
import { codeOf } from '../common/values';

export interface Peers {
  bullmq: typeof import('bullmq');
  Redis: typeof import('ioredis').Redis;
}

function peer<T>(name: string): T {
  for (const from of [__filename, builtin('path').resolve('index.js')]) {
    try {
      return builtin('module').createRequire(from)(name);
    } catch (error) {
      if (codeOf(error) !== 'MODULE_NOT_FOUND') throw error;
    }
  }
  const message = `A forkoff cluster needs the package ${name}. Install both of its peers: npm install bullmq ioredis`;
  throw Object.assign(new Error(message), { code: 'ERR_FORKOFF_OPTION' });
}

export const peers = once(
  (): Peers => ({ bullmq: peer('bullmq'), Redis: peer<typeof import('ioredis')>('ioredis').Redis }),
);
