import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { request } from 'node:http';
import { connect } from 'node:net';
import { createAccount, signIn, startGateway } from '../rig/gateway.js';
import { startService } from '../rig/service.js';
import { pause } from '../rig/wait.js';

export async function shortDescriptors(rig) {
  const account = createAccount();
  const { url: upstream } = await startService(rig, 'descriptors-service');
  const gateway = await startGateway(rig, 'descriptors', {
    server: { session_key: account.sessionKey },
    routes: [
      { name: 'sockets', path: '/live', upstream },
      // A plain password needs no thread, so the login gets as far as its cookie.
      {
        name: 'site',
        upstream,
        auth: { basic_auth: [{ username: account.username, password: account.password }] },
      },
    ],
  });
  const dial = () => connect(gateway.port, '127.0.0.1');
  const limitTo = (count) => execFileSync('prlimit', ['--pid', String(gateway.pid), `--nofile=${count}:`]);
  const upgrade = (socket) =>
    statusOver(socket, '/live/', {
      headers: { connection: 'upgrade', upgrade: 'websocket', 'sec-websocket-key': 'a' },
    });

  // Connected beforehand, since the gateway can accept nothing while it has no descriptor to spare.
  const [first, second] = [dial(), dial()];
  await pause(1);
  limitTo(3);
  const form = new URLSearchParams({ username: account.username, password: account.password });
  const headers = { 'content-type': 'application/x-www-form-urlencoded' };
  const starved = [
    await upgrade(first),
    await statusOver(second, '/_gateway/login', { method: 'POST', headers }, String(form)),
  ];
  limitTo(1024);

  const socketStatus = await upgrade(dial());
  const login = await signIn(gateway.url, account).then(
    () => 'signed in',
    ({ message }) => message,
  );
  return [
    {
      claim: 'A first WebSocket and a first login that find no free descriptor do not break later ones',
      seen: `${starved.join(' and ')} meanwhile; then ${socketStatus}, and ${login}`,
      holds: starved[0] !== 101 && socketStatus === 101 && login === 'signed in',
    },
  ];
}

async function statusOver(socket, path, options, body) {
  const sent = request({ path, createConnection: () => socket, ...options }).end(body);
  const [{ statusCode }] = await Promise.race([once(sent, 'response'), once(sent, 'upgrade')]);
  socket.destroy();
  return statusCode;
}
