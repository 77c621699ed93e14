import { spawnSync } from 'node:child_process';
import { cpSync, existsSync, mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { folderWith } from '../support/command.js';

it('a build without the dev dependencies names the remedy, and keeps the last build', () => {
  const clone = folderWith({ 'package.json': '{ "type": "module" }' });
  cpSync('scripts', join(clone, 'scripts'), { recursive: true });
  mkdirSync(join(clone, 'dist'));

  const build = spawnSync(process.execPath, ['scripts/build.js'], { cwd: clone, encoding: 'utf8' });

  expect(build.status).toBe(1);
  expect(build.stderr).toContain('npm ci --include=dev');
  expect(build.stderr).toContain('npm pack --silent URL');
  expect(existsSync(join(clone, 'dist'))).toBe(true);
});
