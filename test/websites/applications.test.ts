import { execFile } from 'node:child_process';
import { mkdirSync, readdirSync, readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { hashSync } from 'bcryptjs';
import { afterEach, describe, expect, it, vi } from 'vitest';
import { parse } from 'yaml';
import { loadConfig } from '../../src/index.js';
import { startBrowser } from '../support/browser.js';
import { send } from '../support/client.js';
import { folderWith } from '../support/command.js';
import { startDaemon } from '../support/daemon.js';
import { describeWith, locate } from '../support/needs.js';
import { freePort, SESSION_KEY, startGateway } from '../support/servers.js';
import { ADA, cert, key, signInAt } from './support.js';

// Each application runs behind the config that docs/proxying.md gives for it, with TLS and other addresses.

vi.setConfig({ testTimeout: 240_000 });
afterEach(() => vi.unstubAllEnvs());

const run = promisify(execFile);
const PATIENCE = { timeout: 90_000, interval: 200 };
const HASH = hashSync(ADA.password, 4);
const JUPYTER_TOKEN = 'a-token-that-only-the-gateway-knows';

function recipeBlocks(title: string, language: string) {
  const section = readFileSync('docs/proxying.md', 'utf8')
    .split(/^#+ /m)
    .find((text) => text.startsWith(title))!;
  return [...section.matchAll(new RegExp(`^\`\`\`${language}\n(.*?)^\`\`\``, 'gms'))].map(
    ([, block]) => block,
  );
}

/** Adds the recipe's keys to the page's first route, serves it at `path`, and gives its URL without a last slash. */
async function startRecipe(title: string, path: string, upstream: string) {
  const base = parse(recipeBlocks('Websites', 'yaml')[0]);
  const keys = parse(recipeBlocks(title, 'yaml')[0] ?? '{}');
  const [route] = base.routes;
  const config = {
    server: {
      ...base.server,
      listen: '127.0.0.1:0',
      enable_ssl: true,
      tls_pem: { cert_chain: cert, private_key: key },
    },
    routes: [{ ...route, ...keys, auth: { ...route.auth, ...keys.auth }, path: path || '/', upstream }],
  };
  const folder = folderWith({ 'config.json': JSON.stringify(config) });
  for (const [name, value] of Object.entries({ SESSION_KEY, ADA_HASH: HASH, JUPYTER_TOKEN }))
    vi.stubEnv(name, value);
  const { url } = await startGateway(await loadConfig(join(folder, 'config.json')));
  expect((await send(`${url}${path}/`, { ca: cert })).status).toBe(401);
  return url + path;
}

/** A browser that is signed in at `url`. `strays` gathers requests that left the route or found nothing there. */
async function visit(site: string, page = '/') {
  const browser = await startBrowser({ ignoreHTTPSErrors: true });
  browser.context.setDefaultTimeout(PATIENCE.timeout);
  const strays: string[] = [];
  browser.context.on('response', (response) => {
    const isStray = !response.url().startsWith(site) || response.status() === 404 || response.status() >= 500;
    if (isStray && !response.url().endsWith('/favicon.ico')) strays.push(response.url());
  });
  await signInAt(browser.page, site + page);
  return { ...browser, strays };
}

const DJANGO_SETTINGS = `
import os
SECRET_KEY = "only for this test"
ALLOWED_HOSTS = ["127.0.0.1"]
ROOT_URLCONF = "urls"
DATABASES = {"default": {"ENGINE": "django.db.backends.sqlite3", "NAME": os.path.dirname(__file__) + "/db"}}
INSTALLED_APPS = ["django.contrib." + app for app in "admin auth contenttypes sessions messages staticfiles".split()]
MIDDLEWARE = [
    "django.middleware.security.SecurityMiddleware",
    "django.contrib.sessions.middleware.SessionMiddleware",
    "django.middleware.common.CommonMiddleware",
    "django.middleware.csrf.CsrfViewMiddleware",
    "django.contrib.auth.middleware.AuthenticationMiddleware",
    "django.contrib.messages.middleware.MessageMiddleware",
]
TEMPLATES = [{
    "BACKEND": "django.template.backends.django.DjangoTemplates",
    "APP_DIRS": True,
    "OPTIONS": {"context_processors": [
        "django.template.context_processors.request",
        "django.contrib.auth.context_processors.auth",
        "django.contrib.messages.context_processors.messages",
    ]},
}]
SECURE_SSL_REDIRECT = SESSION_COOKIE_SECURE = CSRF_COOKIE_SECURE = True
STATIC_URL = "/static/"
`;

const DJANGO_FILES = {
  'urls.py': `
from django.contrib import admin
from django.contrib.staticfiles.views import serve
from django.shortcuts import redirect
from django.urls import path
def start(request):
    return redirect(request.build_absolute_uri("/admin"))
urlpatterns = [path("start", start), path("admin/", admin.site.urls), path("static/<path:path>", serve, {"insecure": True})]
`,
  'wsgi.py': `
import os
os.environ["DJANGO_SETTINGS_MODULE"] = "settings"
from django.core.management import call_command
from django.core.wsgi import get_wsgi_application
application = get_wsgi_application()
call_command("migrate", verbosity=0)
from django.contrib.auth.models import User
User.objects.create_superuser("ada")
`,
};

describe.each([
  ['at /', ''],
  ['under /app', '/app'],
])('%s', (_name, path) => {
  describeWith(['chromium', 'gunicorn', 'python:django'], 'Django', () => {
    it("signs the gateway's user in to its admin site, and takes a form over https", async () => {
      const subPath = path && 'FORCE_SCRIPT_NAME = "/app"\nSTATIC_URL = "/app/static/"\n';
      const [middleware, additions] = recipeBlocks('Django', 'python');
      const settings = DJANGO_SETTINGS + additions + subPath;
      const folder = folderWith({ ...DJANGO_FILES, 'gateway_user.py': middleware, 'settings.py': settings });
      const [socket, port] = [`unix:${join(folder, 'django.sock')}`, await freePort()];
      const binds = ['--bind', socket, '--bind', `127.0.0.1:${port}`];
      await startDaemon(locate('gunicorn')!, ['--chdir', folder, ...binds, '--timeout', '200', 'wsgi'], port);
      // The port is there only to wait on: this returns once the database is made.
      await send(`http://127.0.0.1:${port}`);
      const site = await startRecipe('Django', path, socket);

      // This view redirects to a full https URL that lacks the route's path.
      const { page, strays } = await visit(site, '/start');
      await page.getByRole('link', { name: 'Groups' }).click();
      await page.getByRole('link', { name: 'Add group' }).click();
      await page.getByLabel('Name:').fill('engineers');
      await page.getByRole('button', { name: 'Save', exact: true }).click();
      await page.getByText('was added successfully').waitFor();
      expect([page.url(), strays]).toEqual([`${site}/admin/auth/group/`, []]);
    });
  });

  describeWith(['chromium', 'prometheus'], 'Prometheus', () => {
    it('redirects to its graph page, which runs a query', async () => {
      const [folder, port] = [folderWith({ 'prometheus.yml': '' }), await freePort()];
      const site = await startRecipe('Prometheus', path, `http://127.0.0.1:${port}`);
      const flags = [
        `--config.file=${folder}/prometheus.yml`,
        `--storage.tsdb.path=${folder}/data`,
        `--web.listen-address=127.0.0.1:${port}`,
        ...(path ? [`--web.external-url=${site}`, '--web.route-prefix=/'] : []),
      ];
      await startDaemon(locate('prometheus')!, flags, port);
      await expect
        .poll(async () => (await send(`http://127.0.0.1:${port}/-/ready`)).status, PATIENCE)
        .toBe(200);

      const { page } = await visit(site);
      await page.waitForURL(new RegExp(`^${site}(/classic)?/graph`));
      await page.getByRole('textbox').first().fill('vector(6 * 7)');
      await page.getByRole('button', { name: 'Execute' }).click();
      expect(await page.getByRole('cell', { name: '42', exact: true }).textContent()).toBe('42');
    });
  });

  describeWith(['chromium', 'jupyter-notebook', 'python:ipykernel'], 'Jupyter', () => {
    it('runs a cell in a kernel, and saves the notebook', async () => {
      const cell = {
        cell_type: 'code',
        source: 'print(6 * 7)',
        metadata: {},
        outputs: [],
        execution_count: null,
      };
      const metadata = { kernelspec: { name: 'python3', display_name: 'Python 3' } };
      const folder = folderWith({
        'a.ipynb': JSON.stringify({ nbformat: 4, nbformat_minor: 4, metadata, cells: [cell] }),
      });
      const port = await freePort();
      const site = await startRecipe('Jupyter', path, `http://127.0.0.1:${port}${path}`);
      vi.stubEnv('HOME', folderWith());
      const flags = [
        '--no-browser',
        '--allow-root',
        '--ip=127.0.0.1',
        `--port=${port}`,
        `--notebook-dir=${folder}`,
      ];
      const recipe = ['--NotebookApp.allow_remote_access=True', `--NotebookApp.base_url=${path || '/'}`];
      await startDaemon(locate('jupyter-notebook')!, [...flags, ...recipe], port);

      const { page } = await visit(site, '/notebooks/a.ipynb');
      await page.locator('.kernel_idle_icon').waitFor();
      await page.getByRole('button', { name: 'Run' }).click();
      expect(await page.locator('.output_stdout').textContent()).toBe('42\n');
      await page.locator('#save-notbook button').click();
      await expect.poll(() => readFileSync(join(folder, 'a.ipynb'), 'utf8'), PATIENCE).toContain('"42\\n"');
    });
  });

  describeWith(['chromium'], 'Node-RED', () => {
    it('gets its own bearer token beside the login cookie, and deploys a flow', async () => {
      const port = await freePort();
      const settings = {
        uiHost: '127.0.0.1',
        uiPort: port,
        flowFile: 'flows.json',
        adminAuth: { type: 'credentials', users: [{ username: 'red', password: HASH, permissions: '*' }] },
        editorTheme: { tours: false, palette: { catalogues: [] } },
        externalModules: { palette: { allowInstall: false } },
        telemetry: { enabled: false },
      };
      const folder = folderWith({ 'settings.js': `module.exports = ${JSON.stringify(settings)}` });
      const program = createRequire(import.meta.url).resolve('node-red/red.js');
      await startDaemon(process.execPath, [program, '--userDir', folder], port);
      const site = await startRecipe('Node-RED', path, `http://127.0.0.1:${port}`);

      const { page, strays } = await visit(site);
      await page.locator('#node-dialog-login-username').fill('red');
      await page.locator('#node-dialog-login-password').fill(ADA.password);
      await page.locator('#node-dialog-login-submit').click();
      const tabs = page.locator('#red-ui-workspace-tabs .red-ui-tab');
      await tabs.first().waitFor();
      await page.locator('#red-ui-loading-progress').waitFor({ state: 'hidden' });
      await page.locator('#red-ui-workspace .red-ui-tab-button.red-ui-tabs-add a').click();
      await tabs.nth(1).waitFor();
      const deploy = page.locator('#red-ui-header-button-deploy:not(.disabled)');
      const [deployed] = await Promise.all([page.waitForResponse(`${site}/flows`), deploy.click()]);
      expect(deployed.status()).toBe(200);
      expect([JSON.parse(readFileSync(join(folder, 'flows.json'), 'utf8')).length, strays]).toEqual([2, []]);
    });
  });

  describeWith(['rclone'], 'WebDAV', () => {
    it('takes an upload, a rename and a listing from rclone', async () => {
      const [home, port] = [
        folderWith({ 'ca.pem': cert, 'a.txt': 'text', 'rclone.conf': '' }),
        await freePort(),
      ];
      const served = join(home, 'served');
      mkdirSync(served);
      const common = ['--config', join(home, 'rclone.conf'), '--cache-dir', home];
      const server = ['serve', 'webdav', served, '--addr', `127.0.0.1:${port}`, '--baseurl', path];
      await startDaemon(locate('rclone')!, [...common, ...server], port);
      const site = await startRecipe('WebDAV', path, `http://127.0.0.1:${port}${path}`);

      const password = (await run(locate('rclone')!, [...common, 'obscure', ADA.password])).stdout.trim();
      const remote = ['--webdav-url', site, '--webdav-user', ADA.username, '--webdav-pass', password];
      const client = [...common, ...remote, '--ca-cert', join(home, 'ca.pem'), '--retries', '1'];
      const rclone = (...words: string[]) => run(locate('rclone')!, [...client, ...words]);
      await rclone('copyto', join(home, 'a.txt'), ':webdav:a.txt');
      const { stderr } = await rclone('moveto', '-v', ':webdav:a.txt', ':webdav:b ü.txt');
      expect(stderr).toContain('Moved (server-side)');
      expect([(await rclone('lsf', ':webdav:')).stdout, readdirSync(served)]).toEqual([
        'b ü.txt\n',
        ['b ü.txt'],
      ]);
    });
  });
});
