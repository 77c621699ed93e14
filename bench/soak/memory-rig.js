import { request } from 'node:http';
import { fileURLToPath } from 'node:url';
import { crc32 } from 'node:zlib';
import { startGateway } from '../rig/gateway.js';
import { pause } from '../rig/wait.js';

const PROGRAM = fileURLToPath(new URL('memory-service.js', import.meta.url));
/** As JSON, this many rows are 4 MB. */
export const ROW_COUNT = 50_600;

export async function startRowService(rig, name, rowCount = ROW_COUNT) {
  const port = await rig.freePort();
  return rig.serve(name, port, [process.execPath, PROGRAM, JSON.stringify({ port, rowCount })]);
}

/** A gateway on a heap of 256 MB. `metric` adds up the samples whose line starts with the given text. */
export async function startWatchedGateway(rig, name, { server, ...config }, options) {
  const admin = `127.0.0.1:${await rig.freePort()}`;
  const gateway = await startGateway(
    rig,
    name,
    { ...config, server: { ...server, admin_listen: admin } },
    { nodeFlags: ['--max-old-space-size=256'], ...options },
  );
  async function metric(start) {
    const response = await fetch(`http://${admin}/metrics`, { signal: AbortSignal.timeout(10_000) });
    const lines = (await response.text()).split('\n').filter((line) => line.startsWith(start));
    return lines.length > 0 ? lines.reduce((sum, line) => sum + Number(line.split(' ').at(-1)), 0) : NaN;
  }
  return { ...gateway, metric };
}

export function partsRoute(service, names) {
  const endpoints = names.map((identifier) => ({ identifier, url: `${service.url}/${identifier}` }));
  return { name: 'parts', path: '/parts', aggregate_endpoints: endpoints, aggregation: { always: true } };
}

/** A route whose answer names keys, each of which is joined from `joined` by the path `get`. */
export function joiningRoute(path, index, joined, get) {
  return {
    name: path.slice(1),
    path,
    aggregate_endpoints: [
      { identifier: 'index', url: `${index.url}/index` },
      { identifier: 'things', url: joined.url, join_only: true },
    ],
    aggregation: {
      always: true,
      strategy: 'merge',
      joins: [{ from: 'keys', into: 'things', endpoint: 'things', get }],
    },
  };
}

export const isShed = ({ status, headers }) => status === 503 && headers['retry-after'] !== undefined;

/**
 * Reads a response without keeping it. `stall` is awaited before the body is read. Resolves to the status,
 * the headers and a checksum, or to `error` if the connection broke.
 */
export function download(url, { stall, bytesPerSecond, signal } = {}) {
  return new Promise((resolve) => {
    const fail = (error) => resolve({ error: error.code ?? error.message });
    const read = async (response) => {
      response.on('error', () => {});
      if (response.statusCode === 200) await stall?.();
      let checksum = 0;
      for await (const chunk of response) {
        checksum = crc32(chunk, checksum);
        if (bytesPerSecond) await pause(chunk.length / bytesPerSecond);
      }
      resolve({ status: response.statusCode, headers: response.headers, checksum });
    };
    request(url, { agent: false, signal }, (response) => void read(response).catch(fail))
      .on('error', fail)
      .end();
  });
}
