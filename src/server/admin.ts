import type { ServerResponse } from 'node:http';
import { Listener } from './listener.js';

export interface AdminSource {
  isReady(): boolean;
  /** In the Prometheus text format. */
  metrics(): Promise<string>;
}

function send(
  response: ServerResponse,
  status: number,
  body: string,
  type = 'text/plain; charset=utf-8',
): void {
  response.writeHead(status, { 'content-type': type, 'cache-control': 'no-store' }).end(body);
}

/** The server on `admin_listen`. It has no login, so it belongs on an inner address. */
export function createAdminListener(source: AdminSource): Listener {
  return new Listener({
    request({ url = '' }, response) {
      const [path] = url.split('?');
      if (path === '/healthz') return send(response, 200, 'ok\n');
      if (path === '/readyz')
        return source.isReady() ? send(response, 200, 'ready\n') : send(response, 503, 'not ready\n');
      if (path !== '/metrics')
        return send(response, 404, 'The paths here are /metrics, /healthz and /readyz.\n');
      source.metrics().then(
        (text) => send(response, 200, text, 'text/plain; version=0.0.4; charset=utf-8'),
        () => send(response, 503, 'The metrics could not be gathered.\n'),
      );
    },
  });
}
