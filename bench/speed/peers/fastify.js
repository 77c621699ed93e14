import proxy from '@fastify/http-proxy';
import Fastify from 'fastify';
import { createVerifier } from './verify.js';

const { port, upstream, jwtCheck, cacheSize } = JSON.parse(process.argv[2]);
const verifies = await createVerifier(jwtCheck, cacheSize);

const app = Fastify({ logger: false });
app.addHook('onRequest', async (request, reply) => {
  if (!(await verifies(request.headers.authorization))) return reply.code(401).send();
});
await app.register(proxy, { upstream, disableRequestLogging: true });
await app.listen({ port, host: '127.0.0.1' });
