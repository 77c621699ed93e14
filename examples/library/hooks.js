// A named handler behind a login, with middleware, a call hook and an error handler.
import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createGateway, loadConfig } from 'meldgate';

const folder = await mkdtemp(join(tmpdir(), 'meldgate-'));
const file = join(folder, 'shop.yml');
await writeFile(
  file,
  `server: { listen: 127.0.0.1:0, session_key: ${crypto.randomUUID()} }
logging: { level: warn }
routes:
  - name: shop
    upstream: service:api.shop.hello
    auth: { basic_auth: { username: ada, password: example-password } }`,
);
const gateway = await createGateway(await loadConfig(file));
await rm(folder, { recursive: true });
gateway
  .register('api.shop', (ctx) => {
    ctx.body = `Hello, ${ctx.state.user?.username} of ${ctx.get('x-tenant')}, from ${ctx.state.namedService?.name}`;
  })
  .use(async (ctx, next) => {
    ctx.state.tenant = ctx.state.user?.claims.tenant ?? 'acme';
    await next();
  })
  .onCall((call, ctx) => {
    call.headers['x-tenant'] = ctx?.state.tenant;
  })
  .onError(401, (ctx) => {
    ctx.body = 'Sign in first';
  });

const url = await gateway.listen();
const headers = { authorization: `Basic ${btoa('ada:example-password')}` };
console.log(await (await fetch(url, { headers })).text()); // → Hello, ada of acme, from api.shop.hello
console.log(await (await fetch(url)).text()); // → Sign in first
await gateway.close();
