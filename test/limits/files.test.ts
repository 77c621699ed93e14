import { describe, expect, it } from 'vitest';
import { folderWith, run } from '../support/command.js';
import { ALIAS_BOMB, arrayOf, MB, onSmallHeap, SMALL_HEAP } from './support.js';

describe('a document', () => {
  it.each<[string, () => string, RegExp]>([
    ['size', () => `paths: {}\n#${' '.repeat(64 * MB)}`, /larger than 64 MB/],
    ['aliases', () => `paths: {}\n${ALIAS_BOMB}`, /more than 2000000 values, counting what its YAML aliases/],
    ['values', () => `{"paths":{},"x-a":${arrayOf('{}', 15 * MB)}}`, /more than 2000000 values/],
    ['nesting', () => `paths: {}\nx-a: ${'['.repeat(15 * MB)}`, /nest/],
  ])('past the limit on %s is refused, and the route serves', async (_limit, write, reason) => {
    const document = write();
    const { ask, printed } = await onSmallHeap(({ url }) => (url === '/openapi.yaml' ? document : 1), {
      a: { openapi: '/openapi.yaml' },
    });
    await printed(reason);
    expect((await ask('/')).text).toBe('{"a":1}');
  });
});

describe('a config', () => {
  const CLEAN = "server: { listen: '127.0.0.1:0' }\nroutes: [{ name: a, upstream: 'http://127.0.0.1:1' }]\n";
  const NEARLY = MB - 200;

  it.each<[string, () => string, RegExp]>([
    ['size', () => `#${' '.repeat(MB)}`, /larger than 1 MB/],
    ['nested aliases', () => ALIAS_BOMB, /aliases repeat more than 1000 times/],
    [
      'aliases in a row',
      () => `x-a: &a 1\nx-b: ${arrayOf('*a', 30_000)}`,
      /aliases repeat more than 1000 times/,
    ],
    ['values', () => `x-a: ${arrayOf('{}', NEARLY)}`, /more than 100000 keys, values and signs/],
    ['nesting', () => `x-a: ${'['.repeat(NEARLY)}`, /more than 100000 keys, values and signs/],
  ])('past the limit on %s is refused', async (_limit, write, reason) => {
    const cwd = folderWith({ 'config.yml': CLEAN + write() });
    const { code, stderr } = await run(['check'], { cwd, env: SMALL_HEAP });
    expect([code, stderr.slice(0, 500)]).toEqual([1, expect.stringMatching(reason)]);
  });
});
