import type { Log } from './log.js';
import { pathOf, type Observer } from './observer.js';

const CUT_OFF = 'the client read too slowly while memory was short';

/** One line for each request. */
export function accessLog(log: Log): Observer {
  return {
    onRequest: (record) => (status, ms) => {
      if (!log.isLevelEnabled('info')) return;
      const { request, exchange, route, id } = record;
      const path = pathOf(request);
      const [ip, user] = [exchange?.client.ip, exchange?.identity?.user.username];
      const line = {
        method: request.method,
        path,
        status,
        ms: Math.round(ms * 10) / 10,
        route,
        ip,
        user,
        id,
        cut_off: exchange?.wasCutOff ? CUT_OFF : undefined,
      };
      log.info(exchange?.judged ? { ...line, ...exchange.judged } : line, 'request');
    },
  };
}
