import { generateKeyPairSync } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { folderWith } from '../support/command.js';
import { startDaemon } from '../support/daemon.js';
import { freePort } from '../support/servers.js';
import { CLIENT, SECTIONS } from './recipe.js';

export const REPORTS_SECRET = 'for-the-machine';

/** Where the Manager stores the setting of each label. */
const OPTIONS = {
  'Client ID': 'ClientID',
  'Client secret': 'ClientSecret',
  'Allowed redirection addresses for login': 'RedirectUris',
  'Allowed redirection addresses for logout': 'PostLogoutRedirectUris',
  'ID Token signature algorithm': 'IDTokenSignAlg',
  'Bypass consent': 'BypassConsent',
  'Allow offline access': 'AllowOffline',
  'Use refresh tokens': 'RefreshToken',
  'Allow OAuth2.0 Client Credentials Grant': 'AllowClientCredentialsGrant',
  'Use JWT format for Access Token': 'AccessTokenJWT',
  'Additional audiences': 'AdditionalAudiences',
  'Access rule': 'Rule',
};
const LISTS = { 'Exported attributes (claims)': 'ExportedVars' };

/** The relying parties `people` and `machine`, from the manual's lists after `edit`. */
function relyingParties(edit: (text: string) => string) {
  const values = { CLIENT_ID: CLIENT.id, CLIENT_SECRET: CLIENT.secret, REPORTS_SECRET };
  const [people, machine] = edit(SECTIONS.get('LemonLDAP::NG')!)
    .replaceAll(/\$\{(\w+)\}/g, (_match, name) => values[name])
    .match(/(?:^- .*\n)+/gm)!;
  const config = {};
  function set(list: string, party: string, key: string, value: unknown) {
    ((config[`oidcRPMetaData${list}`] ??= {})[party] ??= {})[key] = value;
  }
  for (const [party, list] of Object.entries({ people, machine })) {
    for (const [, label, setting] of list.replaceAll('`', '').matchAll(/^- (.*?): (.*)/gm)) {
      if (!(label in OPTIONS || label in LISTS)) throw new Error(`No setting is known as "${label}"`);
      const [key, value] = setting.split(': ');
      if (label in LISTS) set(LISTS[label], party, key, value);
      else set('Options', party, `oidcRPMetaDataOptions${OPTIONS[label]}`, setting === 'On' ? 1 : setting);
    }
  }
  return config;
}

/** Debian's portal, set up as the manual says. dwho is in the group staff, and rtyler is not. */
export async function startLemonLdap(edit = (text: string) => text) {
  const port = await freePort();
  const url = `http://127.0.0.1:${port}`;
  const { privateKey, publicKey } = generateKeyPairSync('rsa', { modulusLength: 2048 });
  const storage = () => ({
    Directory: folderWith(),
    LockDirectory: folderWith(),
    generateModule: 'Lemonldap::NG::Common::Apache::Session::Generate::SHA256',
  });
  const config = {
    cfgNum: 1,
    cfgDate: 1,
    portal: `${url}/`,
    domain: '127.0.0.1',
    locationRules: { '127.0.0.1': { default: 'accept' } },
    key: 'a key for this test',
    authentication: 'Demo',
    userDB: 'Same',
    whatToTrace: 'uid',
    globalStorage: 'Apache::Session::File',
    globalStorageOptions: storage(),
    persistentStorage: 'Apache::Session::File',
    persistentStorageOptions: storage(),
    localSessionStorage: '',
    portalDisplayRegister: 0,
    // As in the config that Debian installs.
    oidcServiceIgnoreScopeForClaims: 1,
    issuerDBOpenIDConnectActivation: 1,
    oidcServicePrivateKeySig: privateKey.export({ type: 'pkcs1', format: 'pem' }),
    oidcServicePublicKeySig: publicKey.export({ type: 'spki', format: 'pem' }),
    oidcServiceKeyIdSig: 'one',
    // Shorter than an ID token's hour, so that a test can move the gateway's clock past a refresh.
    oidcServiceAccessTokenExpiration: 600,
    ...relyingParties(edit),
  };
  const home = folderWith({ 'lmConf-1.json': JSON.stringify(config), staff: 'dwho' });
  const ini = [
    '[all]',
    'logger = Lemonldap::NG::Common::Logger::Std',
    'logLevel = warn',
    '[configuration]',
    'type = File',
    `dirName = ${home}`,
    '[portal]',
    'staticPrefix = /static',
    'templateDir = /usr/share/lemonldap-ng/portal/templates',
    'languages = en',
  ];
  writeFileSync(join(home, 'portal.ini'), ini.join('\n'));
  const env = [`LLNG_DEFAULTCONFFILE=${join(home, 'portal.ini')}`, `STAFF_FILE=${join(home, 'staff')}`];
  const listen = ['--host', '127.0.0.1', '--port', String(port), '--env', 'deployment'];
  await startDaemon('env', [...env, 'plackup', ...listen, 'test/providers/lemonldap.psgi'], port);
  return { url, emptyGroup: () => writeFileSync(join(home, 'staff'), '') };
}
