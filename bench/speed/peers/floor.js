// A bare proxy on Node: no routing, no auth, no header rules, no backpressure.
// It writes each answer once, headers and body together.
import { createServer } from 'node:http';
import { Pool } from 'undici';

const { port, upstream } = JSON.parse(process.argv[2]);
const pool = new Pool(upstream, { headersTimeout: 0, bodyTimeout: 0 });

class Relay {
  constructor(response) {
    this.response = response;
    this.chunks = [];
  }
  // undici tells its two kinds of handler apart by this method.
  onRequestStart() {}
  onResponseStart(controller, status, headers) {
    this.response.writeHead(status, headers);
  }
  onResponseData(controller, chunk) {
    this.chunks.push(chunk);
  }
  onResponseEnd() {
    this.response.end(this.chunks.length === 1 ? this.chunks[0] : Buffer.concat(this.chunks));
  }
  onResponseError() {
    this.response.destroy();
  }
}

createServer(({ method, url, headers }, response) => {
  pool.dispatch({ method, path: url, headers }, new Relay(response));
}).listen(port, '127.0.0.1');
