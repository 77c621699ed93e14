import type { Log } from './log.js';
import type { Observer } from './observer.js';

/** One line for each request. The query is left out: it may hold a code or a key. */
export function accessLog(log: Log): Observer {
  return {
    onRequest: (record) => (status, ms) => {
      const { request, exchange, route, id } = record;
      const path = request.url?.replace(/^\w+:\/\/[^/?]*|\?.*/gs, '');
      const [ip, user] = [exchange?.client.ip, exchange?.identity?.user.username];
      log.info(
        { method: request.method, path, status, ms: Math.round(ms * 10) / 10, route, ip, user, id },
        'request',
      );
    },
  };
}
