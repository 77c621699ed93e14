import { once } from 'node:events';
import { existsSync, readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { join } from 'node:path';
import yaml from 'js-yaml';
import { afterEach, expect, it, onTestFinished, vi } from 'vitest';
import { mergeCommand } from '../../src/cli/openapi.js';
import { run } from '../support/command.js';
import { folderWith, integer, text, withSchemas } from './support/documents.js';

afterEach(() => vi.restoreAllMocks());

const defining = (Id: object) => JSON.stringify(withSchemas({ Id }));

function capture(stream: NodeJS.WriteStream): string[] {
  const written: string[] = [];
  vi.spyOn(stream, 'write').mockImplementation((chunk, done: unknown) => {
    written.push(String(chunk));
    if (typeof done === 'function') done();
    return true;
  });
  return written;
}

it('merges a file and a named URL, with JSON on stdout and warnings on stderr', async () => {
  const server = createServer((_request, response) => response.end(defining(integer))).listen(0, '127.0.0.1');
  onTestFinished(() => void server.close());
  await once(server, 'listening');
  const url = `http://127.0.0.1:${(server.address() as AddressInfo).port}/docs?format=json`;
  const [stdout, stderr] = [capture(process.stdout), capture(process.stderr)];
  await mergeCommand(
    [join(folderWith({ 'my users.json': defining(text) }), 'my users.json'), `shop=${url}`],
    {},
  );
  expect(JSON.parse(stdout.join('')).components.schemas).toEqual({ my_users_Id: text, shop_Id: integer });
  expect(stderr).toEqual([expect.stringMatching(/^Warning: my users and shop disagree on schemas\/Id/)]);
});

it('writes YAML by the ending of the output, and tells files of one stem apart', async () => {
  const dated = { ...text, example: '2024-01-02' };
  const folder = folderWith({ 'a/api.json': defining(dated), 'b/api.json': defining(integer) });
  const output = join(folder, 'out.yml');
  capture(process.stderr);
  await mergeCommand([join(folder, 'a/api.json'), join(folder, 'b/api.json')], { output });
  const written = readFileSync(output, 'utf8');
  expect(written).toMatch(/^openapi: 3.1.0\n/);
  expect(yaml.load(written)).toMatchObject({ components: { schemas: { api_Id: dated, api_2_Id: integer } } });
});

it('writes nothing when --strict meets a warning', async () => {
  const folder = folderWith({ 'a.json': defining(text), 'b.json': defining(integer) });
  const output = join(folder, 'out.json');
  capture(process.stderr);
  const merging = mergeCommand([join(folder, 'a.json'), join(folder, 'b.json')], { output, strict: true });
  await expect(merging).rejects.toThrow('--strict allows no warnings');
  expect(existsSync(output)).toBe(false);
});

it('refuses two documents that are given one name', async () => {
  const file = join(folderWith({ 'a.json': defining(text) }), 'a.json');
  await expect(mergeCommand([`x=${file}`, `x=${file}`], {})).rejects.toThrow(
    'x: two documents have this name',
  );
});

it('takes the title and the version from its flags, and refuses a faulty piece with --strict', async () => {
  const cwd = folderWith({ 'a.json': defining({ type: 'date' }) });
  const named = await run(['openapi', 'merge', 'a.json', '--title', 'Shop', '--api-version', '2.10'], {
    cwd,
  });
  expect(JSON.parse(named.stdout).info).toEqual({ title: 'Shop', version: '2.10' });
  expect(named.stderr).toContain('Warning: a: #/components/schemas/Id/type is left out');
  expect(await run(['openapi', 'merge', 'a.json', '--strict'], { cwd })).toMatchObject({
    code: 1,
    stdout: '',
  });
});

it('keeps every description, and the licence and the like only where all documents agree', async () => {
  const license = { name: 'MIT' };
  const externalDocs = { url: 'https://example.com/docs' };
  const about = (title: string) => {
    const info = { title, version: '1', description: `About ${title}.`, license, contact: { name: title } };
    return JSON.stringify({ ...withSchemas({}), info, externalDocs });
  };
  const folder = folderWith({ 'a.json': about('Users'), 'b.json': about('Shop') });
  const stdout = capture(process.stdout);
  await mergeCommand([join(folder, 'a.json'), join(folder, 'b.json')], {});
  const merged = JSON.parse(stdout.join(''));
  expect(merged.info.description).toContain('# a: Users\n\nAbout Users.\n\n# b: Shop\n\nAbout Shop.');
  expect([merged.info.license, merged.externalDocs, merged.info.contact]).toEqual([
    license,
    externalDocs,
    undefined,
  ]);
});

it('says why the output could not be written', async () => {
  const folder = folderWith({ 'a.json': defining(text) });
  const writeTo = (output: string) => mergeCommand([join(folder, 'a.json')], { output });
  await expect(writeTo(join(folder, 'new/out.json'))).rejects.toThrow(/the folder .*new does not exist/);
  await expect(writeTo(folder)).rejects.toThrow("can't be written (illegal operation on a directory)");
});

it('points to a no-break space in a document that does not parse', async () => {
  const folder = folderWith({ 'a.yaml': '# Pasted\nopenapi:\u00a03.1.0\npaths: {}\n' });
  await expect(mergeCommand([join(folder, 'a.yaml')], {})).rejects.toThrow('line 2 has a no-break space');
});
