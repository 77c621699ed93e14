import { isPem } from '../keys.js';
import type { KeyPath } from '../problems.js';
import type { ConfigDraft, Problems } from './draft.js';

// Values that are valid as they stand, but that their writer meant another way. No message repeats a value,
// since any may be a secret.

type Slip = readonly [pattern: RegExp, message: string];

const VARIABLE = 'looks like a variable, but is taken as plain text; write ${NAME}';
const LIST = 'is taken as one value; write several as a list, as in [a, b]';

const IN_ANY_VALUE: Slip[] = [
  [
    /[\p{Cf}\p{Default_Ignorable_Code_Point}]|[^\P{Zs} ]|[^\P{Cc}\t\n]/u,
    'holds an invisible character or a special space; type it again',
  ],
  [
    /^(?:(['"`]).*\1|[\u2018-\u201e\u00ab].*|.*[\u2018\u2019\u201c\u201d\u00bb])$/s,
    'has quotes that are part of the value; remove them, or use plain ones in the config itself',
  ],
  [/(?:^|[\s/:=@])\$[A-Z][A-Z\d_]+(?:$|[\s/:@.])|^%\w+%$|^\$\(.*\)$|^\$env:\w+$/, VARIABLE],
];

const IN_SECRET: Slip[] = [
  [/^\$[A-Za-z_]\w*$|^\$?\{.*\}$|^<%.*%>$|^env(?:[:.]\w+$|[[(])|^(?:process\.env|os\.environ)\b/i, VARIABLE],
  [/^[A-Z]+(?:_[A-Z]+)*_(?:HASH|KEY|PASS|PASSWORD|SECRET|TOKEN)$/, VARIABLE],
  [
    /^(?:\/(?:etc|home|mnt|opt|root|run|secrets?|srv|tmp|usr|var|vault|Users)\/|\.{1,2}[/\\]|~\/|[A-Z]:\\|file:|@\.{0,2}\/|secrets?\/)|^[\w./-]+\.(?:env|key|pem|secret|txt)$/,
    'looks like a path, but is itself the secret; write ${file:PATH} to read a file',
  ],
  [
    /^(?:op:\/\/|vault:|sm:\/\/|ref\+\w+:|arn:aws:|ENC[[(]|@Microsoft\.KeyVault)/,
    'points into a secret manager, but is itself the secret; pass the secret by ${NAME} or ${file:PATH}',
  ],
  [
    /^(?:<.*>|change[ _-]?(?:me|it|this).*|replace[ _-]?(?:me|this|with).*|your[ _-].*(?:key|secret|password|hash|here)|todo|undefined|null|none|\*{3,}|x{8,}|\.{3})$/i,
    'looks like a placeholder, which anyone could guess; put in the real value',
  ],
  [/^\s|\s$/, 'starts or ends with a space or line break, which is part of it; remove that'],
  [/\s(?:#|\/\/)\s/, 'seems to end in a comment, which is part of it; put the comment on a line of its own'],
];

const IN_PASSWORD: Slip[] = [
  [
    /^(?:\$\$|\\\$)?2[aby](?:\$\$|\\?\$)\d\d|.\$2[aby]\$\d\d\$/,
    'is a bcrypt hash with changed $ signs or text around it, and so is itself the password; paste the hash just as `meldgate hash-password` prints it',
  ],
  [
    /^(?:sha\d*|md5):[\da-f]{32,}$/i,
    'is not a bcrypt hash, and so is itself the password; use `meldgate hash-password`',
  ],
];

const IN_GLOB: Slip[] = [
  [
    /#|\*\s|\s-\s/,
    'has a comment or other text in it, so it misses its paths; a comment needs a space before its #',
  ],
  [
    /[,;:.'"\])]$|\*[,;]/,
    'has a stray mark, which a path must then have too; remove it, and write several globs as a list',
  ],
  [
    /[^/]\*\*|\*\*[^/]/,
    'has ** within a name, where it works like * and stops at a slash; write /name/** for all below a folder, or /**/*.ext',
  ],
  [/\?/, 'has a ?, but a glob sees only the path, and only * is syntax in it; remove the query'],
  [
    /[\\\uff0a\u2217\u2026]|\/\.{1,2}\//,
    'has a backslash, a dot segment or a sign that only looks like *; write it as in /admin/**',
  ],
  [
    /^\/\/[^/]+\.[a-z]+(?:\/|$)/i,
    "starts with a host, but a glob sees only the path; put the host in the route's hosts",
  ],
];

/** `hide` takes `{id}` for any one segment. Another router's spelling would match no path, and so hide nothing. */
const IN_HIDE: Slip[] = [
  [
    /\/(?::\w+|<[^/]*>|\[[^/]*\]|\$\w*id\b)|\.\+|\/\.\*$|[|^]|\$$/i,
    "has a router's or a regular expression's syntax, so it hides nothing; write {id} for one segment, and /** for all that lies below",
  ],
  [/\{[^}]*,/, 'has a choice in braces, which hides every name in that place; list each path'],
];

const IN_RELATION: Slip = [
  /^\/.*(?:#|[,;]$)/,
  'has a comment or a stray mark that would be part of each call; remove it, or put a space before the #',
];

/** A scope, username, audience or claim's value, which is compared as a whole. */
const IN_NAME: Slip[] = [
  // An LDAP name such as cn=ops,dc=example has commas of its own, and Auth0's auth0|123 a bar.
  [/^[^=]*[,;][^=]*$|\s(?:\||\|\||&&|or|-)\s|^\[.*\]$|^-\s?\p{L}|\n/u, LIST],
  [/^<.*>$|^\{.*\}$/, 'has brackets that are part of the value; remove them'],
];
const WILDCARD: Slip = [
  /\*|^\^|^!/,
  'is compared exactly, with no wildcard, pattern or negation; list each value',
];
const SPACED: Slip = [/\s|\|/, LIST];

const IN_EMAIL: Slip[] = [
  [
    /@\*\.(?:com|net|org|io|[a-z]{2})$/i,
    'takes every domain with this ending; name your own, as in "*@*.example.com"',
  ],
  [
    /[<>()[\];:"/\\^$|]|^['-]|['.]$|@\.|\.\./,
    'has marks that no address has, so it matches nobody; write it bare, as in ada@example.com or "*@example.com"',
  ],
];

const CLAIM_NAME: Slip = [
  /[{}[\],\s]|^\$\.|^(?:caller|claims)\./,
  "must be just the claim's name or path, as in email or realm_access.roles",
];

const DISCOVERY = /\/\.well-known\/openid-configuration\/?$/;
const DOUBLE_BRACES: Slip = [
  /\{\{[^{}]*\}\}/,
  'has double braces, of which one pair stays in the value; write {name}',
];
const IN_HEADER_RULE: Slip[] = [
  DOUBLE_BRACES,
  [
    /^(?:\$[a-z]\w*|\$?caller\.\S+)$/,
    "is sent as plain text; write {caller.username} or {caller.CLAIM} for the caller's",
  ],
];

const GLOB_KEYS = ['includes', 'excludes', 'multi_segment'];
const SECRET_KEYS = ['secret', 'client_secret', 'session_key'];

/** The slips that a value may hold, by the keys that lead to it. */
function slipsAt(keys: readonly string[], hasSpacedScopes: boolean): Slip[] {
  const [key = '', parent = '', grandparent = ''] = keys.toReversed();
  if (parent === 'request_headers') return IN_HEADER_RULE;
  if (parent === 'headers')
    return [[/\{\s*caller\./, "is sent as plain text; only the route's request_headers take placeholders"]];
  if (parent === 'claims') return [...IN_NAME, WILDCARD];
  if (keys.includes('relations')) return [DOUBLE_BRACES, IN_RELATION];
  if (key === 'get' || [parent, grandparent].includes('parts')) return [DOUBLE_BRACES];
  if (parent.endsWith('_params') || parent === 'response_headers') return [];
  if (key === 'password') return [...IN_PASSWORD, ...IN_SECRET];
  if (SECRET_KEYS.includes(key)) return IN_SECRET;
  if (key === 'hide') return [...IN_HIDE, ...IN_GLOB];
  if (GLOB_KEYS.includes(key)) return IN_GLOB;
  if (key === 'emails') return IN_EMAIL;
  if (key === 'scopes' || key === 'scope') {
    // Scopes that are asked of a provider are joined by spaces anyway.
    const isAskedFor = ['oidc', 'providers', 'credentials'].includes(parent);
    return isAskedFor ? IN_NAME : [...IN_NAME, WILDCARD, ...(hasSpacedScopes ? [] : [SPACED])];
  }
  if (key === 'audience') return [...IN_NAME, WILDCARD, SPACED];
  if (key === 'usernames') return [...IN_NAME, WILDCARD];
  if (key === 'username' || key === 'client_id')
    return [[/[,;] |^<.*>$|^\{.*\}$/, 'is taken as one name, with all its marks; write one bare name']];
  if (key.endsWith('_claim') || key === 'claims') return [CLAIM_NAME];
  if (key === 'issuer' && parent === 'jwt_checks')
    return [
      [DISCOVERY, 'must be the iss of the tokens; remove /.well-known/openid-configuration'],
      [/[,\s]https?:|\*/, 'is compared exactly; write a check for each issuer'],
    ];
  if (key === 'jwks_url')
    return [[DISCOVERY, 'is the discovery document, not the keys; write the jwks_uri that it names']];
  if (key === 'session_ttl')
    return [[/^\d{1,2}$/, 'counts seconds, so sessions end at once; add a unit, as in 8h']];
  if (key === 'clock_tolerance')
    return [[/^\d{4,}$/, 'counts seconds, so long-expired tokens pass; add a unit, as in 30s']];
  return [];
}

function* textsIn(value: unknown, path: KeyPath): Generator<[text: string, path: KeyPath]> {
  if (typeof value === 'string') yield [value, path];
  else if (typeof value === 'object' && value !== null)
    for (const [key, child] of Object.entries(value))
      yield* textsIn(child, [...path, Array.isArray(value) ? Number(key) : key]);
}

/** Text for people, in which anything may stand. */
const PROSE = /^routes\.name$|\.(?:login_page_template|label)$/;

export function* warnOfSlips(config: ConfigDraft): Problems {
  const texts = [...textsIn(config, [])];
  // With `scopes_claim`, scopes may be the names of groups, such as Domain Admins.
  const hasSpacedScopes = texts.some(([, path]) => path.at(-1) === 'scopes_claim');
  for (const [text, path] of texts) {
    const keys = path.filter((key) => typeof key === 'string');
    if (isPem(text) || PROSE.test(keys.join('.'))) continue;
    // A header's value may well be in quotes, as an ETag is.
    const common = IN_ANY_VALUE.filter((slip) => slip[1] === VARIABLE || !keys.at(-2)?.endsWith('headers'));
    const slip = [...common, ...slipsAt(keys, hasSpacedScopes)].find(([pattern]) => pattern.test(text));
    if (slip) yield { path, message: slip[1] };
    if (keys.at(-2) === 'claims' && CLAIM_NAME[0].test(keys.at(-1) ?? ''))
      yield { path: path.slice(0, -1), message: CLAIM_NAME[1] };
  }
}
