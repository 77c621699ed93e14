// Builds dist/ from nothing, so that no file of an earlier build ends up in a package.
import { spawnSync } from 'node:child_process';
import { existsSync, rmSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

const inRoot = (path) => fileURLToPath(new URL(`../${path}`, import.meta.url));

const tsc = inRoot('node_modules/typescript/bin/tsc');
if (!existsSync(tsc)) {
  // With --global, npm builds a git URL without first installing the dev dependencies there.
  console.error(`Meldgate can't be built without its dev dependencies. In a clone, run: npm ci --include=dev
To install the command from a git URL, run: npm install --global "./$(npm pack --silent URL)"`);
  process.exit(1);
}

rmSync(inRoot('dist'), { recursive: true, force: true });
const compiler = spawnSync(process.execPath, [tsc, '--project', inRoot('.')], { stdio: 'inherit' });
if (compiler.status !== 0) process.exit(1);
await import('./embed-files.js');
await import('./embed-libraries.js');
await import('./write-config-schema.js');
