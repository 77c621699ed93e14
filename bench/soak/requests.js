// The kinds of request in a steady load. `isRight` judges the body of a 200.
import { ENDPOINTS } from './deployment.js';

const ORDER = JSON.stringify({ item: 'book', count: 1 });
const echoes = (sent) => (answer) => answer.body === sent;

export const AGGREGATE_HEADERS = { 'x-aggregator-mode': 'aggregate' };

export const get = { method: 'GET', path: '/echo', isRight: echoes('') };

export const post = { method: 'POST', path: '/echo', body: ORDER, isRight: echoes(ORDER) };

/** Slow enough that some are always under way when a fault strikes. */
export const slow = (kind) => ({ ...kind, path: '/echo/200' });

export const aggregate = (needed = ENDPOINTS) => ({
  ...get,
  headers: AGGREGATE_HEADERS,
  isRight: (answer) => needed.every((name) => answer[name]?.name === name),
});

export const byCookie = (credentials) => ({ ...get, credentials });

export const READS = [get, slow(get), aggregate()];
export const WRITES = [post, slow(post)];
