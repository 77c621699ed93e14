import { execFileSync } from 'node:child_process';
import { Agent } from 'node:http';
import { hashSync } from 'bcryptjs';
import { expect, it, onTestFinished } from 'vitest';
import { send } from '../support/client.js';
import { folderWith, launch } from '../support/command.js';
import { describeWith } from '../support/needs.js';
import { freePort, SESSION_KEY } from '../support/servers.js';
import { ALICE, FIELDS, SOON, startTokenEndpoint } from './setup.js';

describeWith(['prlimit'], 'the first login, while the process can open no file or socket', () => {
  it('leaves nothing broken behind', async () => {
    const provider = await startTokenEndpoint();
    const listen = `127.0.0.1:${await freePort()}`;
    const auth = {
      ...provider.auth,
      basic_auth: [{ username: 'bob', password: hashSync(ALICE.password, 4) }],
    };
    const config = {
      server: { listen, session_key: SESSION_KEY },
      routes: [{ name: 'site', upstream: provider.url, auth }],
    };
    const { child } = launch(['-c', 'config.json'], {
      cwd: folderWith({ 'config.json': JSON.stringify(config) }),
    });
    const limitTo = (count: number) => execFileSync('prlimit', [`--pid=${child.pid}`, `--nofile=${count}:`]);

    // All requests use one connection, which is opened while that is still possible.
    const agent = new Agent({ keepAlive: true, maxSockets: 1 });
    onTestFinished(() => agent.destroy());
    const logIn = async (username: string) => {
      const headers = { 'content-type': 'application/x-www-form-urlencoded' };
      const body = new URLSearchParams({ ...FIELDS, username }).toString();
      return (await send(`http://${listen}/_gateway/login`, { agent, method: 'POST', headers, body })).status;
    };
    await expect
      .poll(async () => (await send(`http://${listen}/_gateway/healthz`, { agent })).status, SOON)
      .toBe(200);

    limitTo(3);
    expect([await logIn('bob'), await logIn('alice')]).toEqual([303, 502]);
    limitTo(1024);
    expect([await logIn('bob'), await logIn('alice')]).toEqual([303, 303]);
  });
});
