// Keeps only the declarations that the public ones lead to. The rest can't be imported, and would add to every install.
import { readdirSync, readFileSync, rmSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';

const dist = fileURLToPath(new URL('../dist', import.meta.url));
const reached = new Set([join(dist, 'index.d.ts')]);
for (const file of reached) {
  for (const [, stem] of readFileSync(file, 'utf8').matchAll(/["'](\.\.?\/[^"']+)\.js["']/g)) {
    reached.add(join(dirname(file), `${stem}.d.ts`));
  }
}
for (const name of readdirSync(dist, { recursive: true })) {
  if (name.endsWith('.d.ts') && !reached.has(join(dist, name))) rmSync(join(dist, name));
}
