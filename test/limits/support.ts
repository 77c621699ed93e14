import { expect } from 'vitest';
import { send } from '../support/client.js';
import { folderWith, launch } from '../support/command.js';
import { service } from '../support/servers.js';

export const MB = 2 ** 20;
export const SMALL_HEAP = { NODE_OPTIONS: '--max-old-space-size=256' };

/** A JSON array of this item, about this long. */
export function arrayOf(item: string, bytes: number) {
  return `[${`${item},`.repeat(bytes / (Buffer.byteLength(item) + 1) - 2)}${item}]`;
}

/** YAML of a few lines whose aliases expand to a thousand million values. */
export const ALIAS_BOMB = Array.from(
  { length: 9 },
  (_, level) =>
    `x-${level}: &a${level} [${Array(10)
      .fill(level === 0 ? 'lol' : `*a${level - 1}`)
      .join(', ')}]\n`,
).join('');

/**
 * The built command on a small heap and at the default sizes, aggregating one service under each name in
 * `endpoints`. After each answer, `ask` checks that the process still serves.
 */
export async function onSmallHeap(
  answer: Parameters<typeof service>[0],
  endpoints: Record<string, object> = { a: {} },
  aggregation = {},
) {
  const { url: serviceUrl, calls } = await service(answer);
  const route = {
    name: 'site',
    allowed_methods: ['GET', 'POST'],
    // Time is not on trial here, and a busy machine must fail no part.
    aggregation: { always: true, timeout: '60s', ...aggregation },
    aggregate_endpoints: Object.entries(endpoints).map(([identifier, rest]) => ({
      identifier,
      url: serviceUrl,
      ...rest,
    })),
  };
  const config = JSON.stringify({ server: { listen: '127.0.0.1:0' }, routes: [route] });
  const { printed } = launch([], { cwd: folderWith({ 'config.yml': config }), env: SMALL_HEAP });
  const [url] = await printed(/http:\/\/127\.0\.0\.1:\d+/);
  const ask = async (path: string, options = {}) => {
    const response = await send(url + path, options);
    expect((await send(`${url}/_gateway/healthz`)).status).toBe(200);
    return response;
  };
  return { ask, calls, printed };
}
