import type * as undici from 'undici';
// @ts-expect-error undici has types for its main module only
import connector from 'undici/lib/core/connect.js';
// @ts-expect-error the same
import pool from 'undici/lib/dispatcher/pool.js';

// undici's main module also loads fetch, WebSocket and its caches, which would slow every start.
export const Pool = pool as typeof undici.Pool;
export const buildConnector = connector as typeof undici.buildConnector;
