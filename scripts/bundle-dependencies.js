// These packages take some 20 MB when installed, most of it other builds, source maps and test data.
// So the code that Node would load goes into dist/vendor, and the built gateway imports it from there.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join, relative, sep } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build } from 'rolldown';
import { writeLicences } from './licences.js';

const PACKAGES = [
  '@graphql-tools/batch-execute',
  '@graphql-tools/delegate',
  '@graphql-tools/stitch',
  '@opentelemetry/api',
  'graphql',
  'graphql-http',
  'ioredis',
  'js-yaml',
  'lru-cache',
  'prom-client',
  'yaml',
];

const root = fileURLToPath(new URL('..', import.meta.url));
const dist = join(root, 'dist');
const vendor = join(dist, 'vendor');
const stemOf = (name) => name.replace('@', '').replace('/', '-');

/** Gives each package an entry with the names that Node finds in it, also when it is CommonJS. */
function entries() {
  const packageOf = new Map(PACKAGES.map((name) => [join(root, `${stemOf(name)}.entry.mjs`), name]));
  return {
    name: 'entries',
    options: (options) => ({
      ...options,
      input: Object.fromEntries([...packageOf].map(([id, name]) => [stemOf(name), id])),
    }),
    resolveId: (id) => (packageOf.has(id) ? id : null),
    async load(id) {
      const name = packageOf.get(id);
      if (!name) return null;
      const names = Object.keys(await import(name)).filter((key) => !/^__esModule$|\W/.test(key));
      return `export { ${names.join(', ')} } from '${name}';`;
    },
  };
}

function redirectImports(file) {
  const code = readFileSync(file, 'utf8');
  const folder = relative(dirname(file), vendor).replaceAll(sep, '/');
  const redirected = code.replaceAll(/(?<=from '|import\(')[^']+/g, (name) =>
    PACKAGES.includes(name) ? `./${folder}/${stemOf(name)}.js` : name,
  );
  if (redirected !== code) writeFileSync(file, redirected);
}

const { output } = await build({
  cwd: root,
  platform: 'node',
  plugins: [entries()],
  experimental: { attachDebugInfo: 'none' },
  output: { dir: vendor, format: 'esm', comments: false },
});
writeLicences(output, vendor);
for (const name of readdirSync(dist, { recursive: true })) {
  if (name.endsWith('.js') && !/^(vendor|assets)\b/.test(name)) redirectImports(join(dist, name));
}
