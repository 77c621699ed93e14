import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { folderWith } from '../support/command.js';
import { startDaemon } from '../support/daemon.js';
import { locate } from '../support/needs.js';
import { startNginx } from '../support/nginx.js';
import { freePort } from '../support/servers.js';

function recipe(language: string, gateway: string, site: string) {
  const manual = readFileSync(new URL('../../docs/sign-in.md', import.meta.url), 'utf8');
  return new RegExp(`\`\`\`${language}\n(.*?)\`\`\``, 's')
    .exec(manual)![1]
    .replaceAll('127.0.0.1:8000', new URL(gateway).host)
    .replaceAll('127.0.0.1:8080', new URL(site).host);
}

async function nginx(gateway: string, site: string, port?: number) {
  return (await startNginx({ server: recipe('nginx', gateway, site), port })).url;
}

async function caddy(gateway: string, site: string, wanted?: number) {
  const port = wanted ?? (await freePort());
  const home = folderWith({
    Caddyfile: `{\n admin off\n auto_https off\n}\n:${port} {\n bind 127.0.0.1\n${recipe('caddyfile', gateway, site)}}\n`,
  });
  // Caddy would otherwise keep a copy of its config in the user's home.
  const places = [`XDG_CONFIG_HOME=${home}`, `XDG_DATA_HOME=${home}`];
  await startDaemon('env', [...places, locate('caddy')!, 'run', '--config', join(home, 'Caddyfile')], port);
  return `http://127.0.0.1:${port}`;
}

/** Real proxies that ask the gateway about each request, set up exactly as the manual says. `start` gives the URL. */
export const FRONT_PROXIES = [
  { name: 'nginx', start: nginx },
  { name: 'caddy', start: caddy },
];
