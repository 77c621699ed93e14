import { randomBytes } from 'node:crypto';
import { connect } from 'node:net';

const CLIENTS = 30;
const PATIENCE_MS = 100;
const STREAM_PATIENCE_MS = 5000;

/** The ways a client walks away. One with `awaits` leaves once its answer has begun with that status. */
const WAYS = [
  { path: '/hang' },
  { path: '/hang', headers: ['X-Aggregator-Mode: aggregate'] },
  { path: '/hang', method: 'POST', headers: ['Content-Length: 4000000'], body: 'x'.repeat(32 * 1024) },
  { path: '/events', awaits: 200 },
  { path: '/flood', awaits: 200 },
  {
    path: '/socket',
    headers: [
      'Connection: Upgrade',
      'Upgrade: websocket',
      'Sec-WebSocket-Version: 13',
      `Sec-WebSocket-Key: ${randomBytes(16).toString('base64')}`,
    ],
    awaits: 101,
  },
];

/** Starts and abandons `count` requests. Resolves to how many did not get as far as they were meant to. */
export async function abortMany(port, tokens, count) {
  let started = 0;
  let astray = 0;
  async function client() {
    while (started < count) {
      const turn = started++;
      const isReset = Math.floor(turn / WAYS.length) % 2 === 0;
      if (!(await abortOne(port, tokens[turn % tokens.length], WAYS[turn % WAYS.length], isReset))) astray++;
    }
  }
  await Promise.all(Array.from({ length: CLIENTS }, client));
  return astray;
}

function abortOne(port, token, { path, method = 'GET', headers = [], body = '', awaits }, isReset) {
  // No two paths are alike, so that anything kept for each path shows as growth.
  const requestLine = `${method} ${path}/${randomBytes(8).toString('hex')} HTTP/1.1`;
  const head = [requestLine, `Host: 127.0.0.1:${port}`, `Authorization: Bearer ${token}`, ...headers];
  return new Promise((resolve) => {
    const socket = connect(port, '127.0.0.1', () => {
      socket.write(`${head.join('\r\n')}\r\n\r\n${body}`);
      socket.setTimeout(awaits ? STREAM_PATIENCE_MS : PATIENCE_MS, () => leave(!awaits));
    });
    function leave(wentAsMeant) {
      if (isReset) socket.resetAndDestroy();
      else socket.destroy();
      resolve(wentAsMeant);
    }
    socket.once('data', (chunk) => leave(chunk.toString('latin1', 9, 12) === String(awaits)));
    for (const event of ['error', 'end']) socket.on(event, () => resolve(false));
  });
}
