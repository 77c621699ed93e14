import { execFile } from 'node:child_process';
import { createHash } from 'node:crypto';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { gzipSync } from 'node:zlib';
import { expect, it } from 'vitest';
import { send } from '../support/client.js';
import { folderWith } from '../support/command.js';
import { startDaemon } from '../support/daemon.js';
import { describeWith, locate } from '../support/needs.js';
import { freePort, startRoute } from '../support/servers.js';
import { createIssuer } from '../support/tokens.js';
import { ALICE, RIGHT } from './setup.js';

const sha256 = (bytes: string | Buffer) => createHash('sha256').update(bytes).digest('hex');

/** A folder in skopeo's `dir:` format, with an image of one empty layer. */
function createImage() {
  const tar = Buffer.alloc(1024);
  const layer = gzipSync(tar);
  const rootfs = { type: 'layers', diff_ids: [`sha256:${sha256(tar)}`] };
  const config = Buffer.from(JSON.stringify({ architecture: 'amd64', os: 'linux', rootfs }));
  const entry = (type: string, bytes: Buffer) => ({
    mediaType: `application/vnd.oci.image.${type}`,
    digest: `sha256:${sha256(bytes)}`,
    size: bytes.length,
  });
  const manifest = {
    schemaVersion: 2,
    config: entry('config.v1+json', config),
    layers: [entry('layer.v1.tar+gzip', layer)],
  };
  return folderWith({
    'manifest.json': JSON.stringify(manifest),
    [sha256(config)]: config,
    [sha256(layer)]: layer,
  });
}

describeWith(['skopeo', 'docker-registry'], 'a container registry behind basic_auth and jwt_checks', () => {
  it('takes a push from skopeo', async () => {
    const port = await freePort();
    const storage = { filesystem: { rootdirectory: folderWith() } };
    const home = folderWith({
      'registry.yml': JSON.stringify({ version: 0.1, storage, http: { addr: `127.0.0.1:${port}` } }),
    });
    await startDaemon(locate('docker-registry')!, ['serve', join(home, 'registry.yml')], port);
    const auth = { basic_auth: [ALICE], jwt_checks: [createIssuer().check] };
    const { url } = await startRoute({ upstream: `http://127.0.0.1:${port}`, preserve_host: true, auth });

    const flags = ['--dest-tls-verify=false', `--dest-creds=${ALICE.username}:${ALICE.password}`];
    const target = `docker://${new URL(url).host}/app:1`;
    await promisify(execFile)(
      'skopeo',
      ['--insecure-policy', 'copy', ...flags, `dir:${createImage()}`, target],
      {
        env: { PATH: process.env.PATH, HOME: home },
      },
    );
    expect((await send(`${url}/v2/app/tags/list`, { headers: RIGHT })).json().tags).toEqual(['1']);
  });
});
