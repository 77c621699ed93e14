import { execFileSync } from 'node:child_process';
import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';

const changedAt = (path: string) => statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;

/** Some tests run the built command, so every run of vitest first builds whatever has changed. */
export function setup() {
  const sources = ['src', 'views', 'scripts'].flatMap((folder) => [
    folder,
    ...readdirSync(folder, { recursive: true, encoding: 'utf8' }).map((name) => join(folder, name)),
  ]);
  // The build writes this file last, so one that broke off leaves none.
  const builtAt = changedAt('dist/config.schema.json');
  if ([...sources, 'package-lock.json', 'tsconfig.json'].every((path) => changedAt(path) < builtAt)) return;
  execFileSync(process.execPath, ['scripts/build.js'], { stdio: 'inherit' });
}
