// Most of the command's start-up would go to finding and reading some 500 small files. So dist/cli becomes a
// few bundles that hold the packages which every start needs. The library still imports the installed ones.
import { readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { rolldown } from 'rolldown';
import { writeLicences } from './licences.js';

const AT_EVERY_START = [
  '@koa/router',
  'commander',
  'koa',
  'koa-compose',
  'picomatch',
  'pino',
  'undici',
  'zod',
];

const root = fileURLToPath(new URL('..', import.meta.url));
const dist = join(root, 'dist');
const { dependencies } = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));
const installed = Object.keys(dependencies).filter((name) => !AT_EVERY_START.includes(name));

function vendored(id) {
  const [, file] = /^\.[./]*\/(vendor\/.*)/.exec(id) ?? [];
  return file ? { id: `../${file}`, external: true } : null;
}

// Koa's packages hold two large tables of media types, which V8 reads faster as JSON than as code.
function mimeTable(id) {
  if (!/mime-db[/\\]db\.json$/.test(id)) return null;
  const json = JSON.stringify(JSON.parse(readFileSync(id, 'utf8')));
  return { code: `module.exports = JSON.parse(${JSON.stringify(json)});`, moduleType: 'js' };
}

const bundle = await rolldown({
  input: { main: join(dist, 'cli/main.js'), worker: join(dist, 'server/workers/worker.js') },
  platform: 'node',
  external: (id) => installed.some((name) => `${id}/`.startsWith(`${name}/`)),
  plugins: [{ name: 'command', resolveId: vendored, load: mimeTable }],
  makeAbsoluteExternalsRelative: false,
  // One of Koa's packages uses eval, on none of the bundle's names.
  checks: { eval: false },
  experimental: { attachDebugInfo: 'none' },
});
// One level below dist, like the modules that find views/ and package.json from their own place.
const folder = join(dist, 'cli');
const { output } = await bundle.write({ dir: folder, format: 'esm', comments: false, cleanDir: true });
writeLicences(output, folder);
for (const name of ['server/workers', 'demo']) rmSync(join(dist, name), { recursive: true });
