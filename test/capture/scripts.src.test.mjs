import path from 'node:path';
import v8 from 'node:v8';
import vm from 'node:vm';
import { expect, onTestFinished, test } from 'vitest';
import { listScripts, scriptSource } from '../../src/capture/inspect/scripts';
import { inspector, releaseInspector } from '../../src/inspect/session';
import { folder } from '../support/project.mjs';

test('a script that is collected after it was listed still has its source', () => {
  onTestFinished(releaseInspector);
  v8.setFlagsFromString('--expose-gc');
  v8.setFlagsFromString('--no-compilation-cache');
  const gc = vm.runInNewContext('gc');
  const code = 'return () => 1;';
  const filename = path.join(folder({ 'setup.cjs': code }), 'setup.cjs');
  const held = [];
  void held.push(vm.compileFunction(code, [], { filename }));
  const { id } = listScripts().find(({ file }) => file === filename);
  held.length = 0;
  for (let round = 0; round < 3; round++) gc();
  expect(() => inspector().post('Debugger.getScriptSource', { scriptId: id })).toThrow('No script');
  expect(scriptSource(id)).toBe(code);
});
