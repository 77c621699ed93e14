import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { createAccount, startGateway } from '../rig/gateway.js';
import { Issuer } from '../rig/issuer.js';
import { startNginxOrigin } from '../rig/nginx.js';
import { allowedCores } from '../rig/proc.js';
import { Rig } from '../rig/rig.js';
import { startService } from '../rig/service.js';
import { SERVICES, writeDocuments } from './documents.js';
import { writeShop } from './shop.js';
import { tokenCacheSize } from './token-cache.js';

/** Below /public/ and /own/ the origin serves the same files again, for every caller's cache and for one caller's. */
function cacheRules(folder) {
  const again = (path, control) =>
    `location /${path}/ { alias ${folder}/; add_header Cache-Control "${control}"; add_header X-Serial $request_id; }`;
  return `${again('public', 'public, max-age=3600')} ${again('own', 'max-age=3600')}
    location = /shop/reviews { add_header Cache-Control no-store; }`;
}

/** Sets up what the cases share: the cores, the services behind the proxies, and the credentials. */
export async function setStage(cases) {
  const allowed = allowedCores();
  if (allowed.length < 2) throw new Error('The benchmark needs two cores.');
  const cores = { program: allowed.at(-1), load: allowed[0] };
  const rig = new Rig();
  const issuer = new Issuer();
  const folder = join(rig.folder, 'documents');
  const documents = writeDocuments(folder, [...new Set(['1kb', ...cases.map(({ size }) => size)])]);
  writeShop(folder);
  const origin = await startNginxOrigin(rig, folder, cores.load, cacheRules(folder));
  const service = await startService(rig, 'service', { core: cores.load });
  const cacheSize = tokenCacheSize(await issuer.sign());
  const tokens = await issuer.signMany(
    Math.max(1, ...cases.map(({ tokenCount }) => tokenCount?.(cacheSize) ?? 1)),
  );

  // Signing is over, so the harness can leave the program's core.
  execFileSync('taskset', ['--all-tasks', '--pid', '--cpu-list', String(cores.load), String(process.pid)]);

  return {
    rig,
    cores,
    issuer,
    documents,
    documentFolder: folder,
    origin,
    service,
    tokens,
    cacheSize,
    account: createAccount(),
    /** `count` endpoints, which take the three services in turn. */
    endpoints: (count) =>
      Array.from({ length: count }, (_, index) => ({
        identifier: `part-${index}`,
        url: `${origin.url}/${SERVICES[index % SERVICES.length]}`,
      })),
    /** A route that demands a token. */
    route: (settings) => ({ name: 'bench', auth: { jwt_checks: [issuer.jwtCheck] }, ...settings }),
    startGateway: (name, config, options) =>
      startGateway(rig, name, config, { core: cores.program, ...options }),
  };
}
