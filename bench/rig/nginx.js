const TEMP_PATHS = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'];

/** One nginx process, so that its id accounts for all its work, with every file inside the rig's folder. */
async function startNginx(rig, name, { http, location, core }) {
  const port = await rig.freePort();
  const config = rig.write(
    `${name}.conf`,
    `daemon off;
    master_process off;
    pid ${name}.pid;
    error_log stderr;
    events { worker_connections 4096; }
    http {
      ${TEMP_PATHS.map((kind) => `${kind}_temp_path ${name}-${kind};`).join(' ')}
      access_log off;
      keepalive_requests 1000000000;
      ${http}
      server { listen 127.0.0.1:${port} backlog=4096; location / { ${location} } }
    }`,
  );
  return rig.serve(name, port, ['nginx', '-p', rig.folder, '-e', 'stderr', '-c', config], { core });
}

/** Serves a folder's files as JSON. */
export function startNginxOrigin(rig, folder, core, directives = '') {
  const http = 'default_type application/json; open_file_cache max=100;';
  return startNginx(rig, 'origin', { http, location: `root ${folder}; ${directives}`, core });
}

/** Proxies to `backends` over kept connections, with nginx's default retry rules. */
export function startNginxProxy(rig, backends, { core, name = 'nginx', http = '', directives = '' }) {
  const servers = backends.map(({ port }) => `server 127.0.0.1:${port};`).join(' ');
  return startNginx(rig, name, {
    http: `upstream backends { ${servers} keepalive 128; keepalive_requests 1000000000; } ${http}`,
    location: `proxy_pass http://backends; proxy_http_version 1.1; proxy_set_header Connection ""; ${directives}`,
    core,
  });
}
