import type { ClientRequest, IncomingMessage } from 'node:http';
import { Agent } from 'node:https';
import { isIP, type Socket } from 'node:net';
import httpProxy from 'http-proxy';
import type { Exchange, HeaderMap } from '../http/exchange.js';
import type { Destination } from '../upstream/call.js';
import { CallFailure } from '../upstream/failure.js';
import type { Trust } from '../upstream/trust.js';
import { relayedHeaders } from './relay.js';

/** Opens a WebSocket tunnel. It resolves once the service has accepted or refused the upgrade. */
export function tunnel(
  exchange: Exchange,
  destination: Destination,
  timeout: number,
  trust: Trust,
): Promise<void> {
  const { ctx, cancellation, upgradeHead } = exchange;
  const { origin } = destination.address;
  const client = ctx.req.socket;
  const headers = withoutGaps({
    ...destination.headers,
    'content-length': undefined,
    connection: 'Upgrade',
    upgrade: 'websocket',
  });

  return new Promise((resolve, reject) => {
    const proxy = httpProxy.createProxyServer({
      target: origin,
      secure: trust.rejectUnauthorized,
      agent: origin.startsWith('https:') && new Agent({ ...trust, servername: serverName(origin) }),
    });
    proxy.on('error', () => client.destroy());
    proxy.on('proxyReqWs', (request: ClientRequest) => {
      // http-proxy would fold the // in a path. Node writes the request line only later.
      request.path = destination.target;
      const timer = setTimeout(() => request.destroy(new CallFailure('slow')), timeout);
      cancellation.add({ cancel: (reason) => request.destroy(reason) });
      request.on('close', () => clearTimeout(timer));
      // http-proxy adds its listeners next; on an error, its own hangs up before a status can be sent.
      process.nextTick(() => {
        request.removeAllListeners('error').removeAllListeners('response');
        request.on('error', (error) =>
          reject(error instanceof CallFailure ? error : new CallFailure('unreachable', error)),
        );
        request.on('response', (refusal) => {
          clearTimeout(timer);
          relayRefusal(exchange, refusal);
          resolve();
        });
      });
      request.on('upgrade', (response, service) => {
        clearTimeout(timer);
        response.headers = withoutGaps({
          ...relayedHeaders(response.headers, ctx.res),
          connection: 'Upgrade',
          upgrade: 'websocket',
        });
        tieTogether(client, service);
        ctx.respond = false;
        ctx.res.statusCode = 101;
        resolve();
      });
    });
    const request = { method: 'GET', url: '/', headers } as IncomingMessage;
    proxy.ws(request, client, upgradeHead);
  });
}

// Node would take the name from the Host header, which `preserve_host` leaves to the client.
function serverName(origin: string): string {
  const { hostname } = new URL(origin);
  return isIP(hostname) || hostname.startsWith('[') ? '' : hostname;
}

function withoutGaps(headers: HeaderMap): HeaderMap {
  return Object.fromEntries(Object.entries(headers).filter(([, value]) => value !== undefined));
}

// http-proxy leaves one side open when the other is reset.
function tieTogether(client: Socket, service: Socket): void {
  client.once('close', () => service.destroySoon());
  service.once('close', () => client.destroySoon());
  client.once('end', () => service.destroySoon());
}

function relayRefusal({ ctx }: Exchange, refusal: IncomingMessage): void {
  ctx.respond = false;
  ctx.res.writeHead(refusal.statusCode ?? 502, relayedHeaders(refusal.headers, ctx.res));
  // A service may reset right after its status, which the client must still see.
  refusal.on('error', () => ctx.res.end());
  refusal.pipe(ctx.res);
}
