// Copies the few browser files that the gateway serves, so that their packages need not be installed with it.
import { copyFileSync, mkdirSync } from 'node:fs';

const ASSETS = {
  'swagger-ui.js': 'swagger-ui-dist/swagger-ui-bundle.js',
  'swagger-ui.css': 'swagger-ui-dist/swagger-ui.css',
  'swagger-ui.LICENSE': 'swagger-ui-dist/LICENSE',
  'swagger-ui.NOTICE': 'swagger-ui-dist/NOTICE',
  'swagger-ui-bundle.js.LICENSE.txt': 'swagger-ui-dist/swagger-ui-bundle.js.LICENSE.txt',
};

const folder = new URL('../dist/assets/', import.meta.url);
mkdirSync(folder, { recursive: true });
for (const [name, source] of Object.entries(ASSETS)) {
  copyFileSync(new URL(`../node_modules/${source}`, import.meta.url), new URL(name, folder));
}
