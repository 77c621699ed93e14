// The first segment of a path picks the behaviour, and the second is its number: /wait/50.
import { createHash } from 'node:crypto';
import { createServer } from 'node:http';
import { text } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import { filler, readSlowly } from './slow-stream.js';
import { pause } from './wait.js';

const WEBSOCKET_GUID = '258EAFA5-E914-47DA-95CA-C5AB0DC85B11';
const { name, fault, ...address } = JSON.parse(process.argv[2]);

/** Requests that only the other side can end: how many have come, and how many are still open. */
const held = { total: 0, open: 0 };

function hold(stream) {
  held.total++;
  held.open++;
  stream.once('close', () => held.open--);
}

function sendJson(response, value) {
  response.setHeader('content-type', 'application/json');
  response.end(JSON.stringify(value));
}

const behaviours = {
  async echo(request, response, delayMs) {
    const body = await text(request);
    if (delayMs > 0) await pause(delayMs / 1000);
    sendJson(response, { name, body, generation: request.headers['x-generation'] });
  },
  wait: (request, response, ms) => setTimeout(sendJson, ms, response, { name }),
  download: (request, response, bytes) => pipeline(filler(bytes), response),
  upload: async (request, response) => sendJson(response, { bytes: await readSlowly(request) }),
  error: (request, response) => response.writeHead(500).end(),
  hang(request, response) {
    hold(response);
    request.resume();
  },
  events(request, response) {
    hold(response);
    response.writeHead(200, { 'content-type': 'text/event-stream' }).write('data: first\n\n');
  },
  flood(request, response) {
    hold(response);
    return pipeline(filler(Infinity), response);
  },
  held: (request, response) => sendJson(response, held),
};

async function answer(request, response) {
  const [, behaviour, number] = request.url.split('/');
  if (fault && request.method === 'HEAD') return void response.end();
  await behaviours[fault ?? behaviour](request, response, Number(number));
}

createServer((request, response) => {
  answer(request, response).catch(() => response.destroy());
})
  .on('upgrade', (request, socket) => {
    hold(socket);
    const accept = createHash('sha1')
      .update(request.headers['sec-websocket-key'] + WEBSOCKET_GUID)
      .digest('base64');
    for (const event of ['end', 'error']) socket.on(event, () => socket.destroy());
    socket.resume();
    socket.write(
      `HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: websocket\r\nSec-WebSocket-Accept: ${accept}\r\n\r\n`,
    );
  })
  .listen(address);
