import { readdirSync, readFileSync } from 'node:fs';

// The build replaces this module with its value, so that a bundled application needs no views/ folder.

const FOLDER = new URL('../../views/', import.meta.url);

/** The text of each file in views/, by its name. */
export const VIEW_FILES: Readonly<Record<string, string>> = Object.fromEntries(
  readdirSync(FOLDER).map((name) => [name, readFileSync(new URL(name, FOLDER), 'utf8')]),
);
