import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Ajv } from 'ajv';
import { describe, expect, it } from 'vitest';
import { parse } from 'yaml';
import { ConfigError, createGateway, loadConfig, mergeOpenApi } from '../../src/index.js';
import { send } from '../support/client.js';
import { folderWith } from '../support/command.js';
import { service, startGateway } from '../support/servers.js';
import { ROOT } from './support.js';

const fileWith = (text: string) => join(folderWith({ 'config.yml': text }), 'config.yml');

describe('loadConfig', () => {
  it('leaves the name of a strategy for createGateway to check', async () => {
    const { url } = await service();
    const config = await loadConfig(
      fileWith(`routes:
        - name: site
          aggregate_endpoints: { identifier: a, url: "${url}" }
          aggregation: { always: yes, strategy: Count, timeout: 20s }`),
    );
    await expect(createGateway(config)).rejects.toThrow('strategy: must be one of keyed, merge, list');
    const started = await startGateway(config, { strategies: { count: (parts) => parts.length } });
    expect((await send(started.url)).text).toBe('1');
  });

  it('throws a ConfigError with the file and line', async () => {
    const file = fileWith('routes:\n  - name: site\n    upstream: service:a\n    pth: /');
    await expect(loadConfig(file)).rejects.toEqual(
      new ConfigError([`${file}:4: routes[0].pth: unknown key; the nearest known one is "path"`]),
    );
  });
});

describe("the config's JSON Schema", () => {
  const read = (file: string) => parse(readFileSync(join(ROOT, file), 'utf8'));
  const accepts = new Ajv({ allowUnionTypes: true }).compile(read('dist/config.schema.json'));

  it('accepts the example, and the shorthands of a file', () => {
    const route = {
      name: 'a',
      hosts: 'a.test',
      no_buffer: '${STREAM}',
      auth: { basic_auth: { username: 'a', password: 7 } },
    };
    expect([accepts(read('config.example.yml')), accepts({ 'x-shared': {}, routes: [route] })]).toEqual([
      true,
      true,
    ]);
  });

  it.each([
    { upstraem: 'http://a.test' },
    { auth: { exclude: [] } },
    { upstream: true },
    { no_buffer: 'maybe' },
  ])('rejects %j', (fault) => expect(accepts({ routes: [{ name: 'a', ...fault }] })).toBe(false));
});

describe('mergeOpenApi', () => {
  it('takes a list, and names the document that is invalid', () => {
    const document = { paths: { '/x': { get: {} } } };
    expect(mergeOpenApi([document], { title: 'All' }).document.info.title).toBe('All');
    expect(() => mergeOpenApi([document, 'text'])).toThrow('service2');
  });
});
