// A way to sign in that is written in code.
import { createHash } from 'node:crypto';
import { createGateway } from 'meldgate';

// Only digests are kept and compared, so the time that a look-up takes reveals nothing about a key.
const digest = (key = '') => createHash('sha256').update(key).digest('hex');
const owners = new Map([[digest('example-key'), { username: 'billing', scopes: ['read'] }]]);

const gateway = await createGateway(
  {
    server: { listen: '127.0.0.1:0' },
    logging: { level: 'warn' },
    routes: [
      {
        name: 'api',
        upstream: (ctx) => (ctx.body = `Hello, ${ctx.state.user?.username}`),
        auth: { authenticators: ['api_key'], scopes: ['read'] },
      },
    ],
  },
  {
    authenticators: {
      api_key: {
        securityScheme: { type: 'apiKey', in: 'header', name: 'X-Api-Key' },
        authenticate(ctx) {
          const owner = owners.get(digest(ctx.get('X-Api-Key')));
          // The key is for the gateway, so the services behind it don't get it.
          if (owner) delete ctx.req.headers['x-api-key'];
          return owner;
        },
      },
    },
  },
);
const url = await gateway.listen();
console.log(await (await fetch(url, { headers: { 'x-api-key': 'example-key' } })).text()); // → Hello, billing
console.log((await fetch(url, { headers: { 'x-api-key': 'a guess' } })).status); // → 401
await gateway.close();
