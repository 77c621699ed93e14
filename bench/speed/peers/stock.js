// The obvious build: koa, jose behind a cache of tokens, http-proxy to proxy and fetch to fan out.
import { Agent } from 'node:http';
import httpProxy from 'http-proxy';
import Koa from 'koa';
import { createVerifier } from './verify.js';

const { port, upstream, endpoints, jwtCheck, cacheSize } = JSON.parse(process.argv[2]);
const verifies = await createVerifier(jwtCheck, cacheSize);
const proxy = httpProxy.createProxyServer({ target: upstream, agent: new Agent({ keepAlive: true }) });
proxy.on('error', (error, request, response) => response.destroy());

async function fetchPart(ctx, { identifier, url }) {
  const response = await fetch(url + ctx.url, { headers: { authorization: ctx.get('authorization') } });
  if (!response.ok) ctx.throw(502);
  return [identifier, await response.json()];
}

const app = new Koa();
app.silent = true;
app.use(async (ctx) => {
  if (!(await verifies(ctx.get('authorization')))) ctx.throw(401);
  if (ctx.get('x-aggregator-mode') === 'aggregate') {
    ctx.body = Object.fromEntries(await Promise.all(endpoints.map((endpoint) => fetchPart(ctx, endpoint))));
  } else {
    ctx.respond = false;
    proxy.web(ctx.req, ctx.res);
  }
});
app.listen(port, '127.0.0.1');
