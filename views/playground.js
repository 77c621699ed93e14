const [query, variables, headers, result, status, filter, schema] = [
  'query',
  'variables',
  'headers',
  'result',
  'status',
  'filter',
  'schema',
].map((id) => document.getElementById(id));

const SCHEMA_QUERY = `{
  __schema {
    types {
      name kind description
      fields { name description args { name type { ...Type } } type { ...Type } }
      inputFields { name description type { ...Type } }
      enumValues { name description }
      possibleTypes { name }
    }
  }
}
fragment Type on __Type { kind name ${'ofType { kind name '.repeat(6)} ${'}'.repeat(6)} }`;

const ROOTS = ['Query', 'Mutation'];

function jsonIn(field) {
  try {
    return JSON.parse(field.value.trim() || '{}');
  } catch (error) {
    throw new Error(`The ${field.id} are not JSON: ${error.message}`);
  }
}

async function post(request) {
  const response = await fetch(location.pathname, {
    method: 'POST',
    headers: new Headers({
      accept: 'application/graphql-response+json',
      'content-type': 'application/json',
      ...jsonIn(headers),
    }),
    body: JSON.stringify(request),
  });
  return { code: response.status, body: await response.json() };
}

/** The name of the last operation that starts before the cursor, where the text has several. */
function chosenOperation() {
  const operations = [...query.value.matchAll(/^[ \t]*(?:query|mutation)\s+(\w+)/gm)];
  if (operations.length < 2) return undefined;
  return (operations.findLast(({ index }) => index <= query.selectionStart) ?? operations[0])[1];
}

function show(summary, isBad, text) {
  status.textContent = summary;
  status.classList.toggle('bad', isBad);
  result.textContent = text;
}

let latestRun = 0;

async function run() {
  const thisRun = ++latestRun;
  const startedAt = performance.now();
  show('Running…', false, '');
  try {
    const { code, body } = await post({
      query: query.value,
      variables: jsonIn(variables),
      operationName: chosenOperation(),
    });
    const summary = `${code} in ${Math.round(performance.now() - startedAt)} ms`;
    if (thisRun === latestRun) show(summary, code !== 200 || 'errors' in body, JSON.stringify(body, null, 2));
  } catch (error) {
    if (thisRun === latestRun) show('Failed', true, error.message);
  }
}

function element(tag, textContent, className = '') {
  return Object.assign(document.createElement(tag), { textContent, className });
}

function typeName(type) {
  if (type?.kind === 'NON_NULL') return `${typeName(type.ofType)}!`;
  return type?.kind === 'LIST' ? `[${typeName(type.ofType)}]` : (type?.name ?? '…');
}

function signature({ name, args = [], type }) {
  const list = args.length > 0 ? `(${args.map(signature).join(', ')})` : '';
  return type ? `${name}${list}: ${typeName(type)}` : name;
}

function describe(type) {
  const note = ({ description }) => (description ? [element('p', description, 'muted')] : []);
  const members = type.fields ?? type.inputFields ?? type.enumValues ?? type.possibleTypes;
  const details = element('details', '');
  details.open = ROOTS.includes(type.name);
  details.append(
    element('summary', type.name),
    ...note(type),
    ...members.flatMap((member) => [element('p', signature(member)), ...note(member)]),
  );
  return details;
}

async function loadSchema() {
  try {
    const { body } = await post({ query: SCHEMA_QUERY });
    if (!body.data) throw new Error(body.detail ?? body.errors[0].message);
    const types = body.data.__schema.types
      .filter(({ name, kind }) => kind !== 'SCALAR' && !name.startsWith('__'))
      .sort((a, b) => a.name.localeCompare(b.name));
    const roots = ROOTS.flatMap((root) => types.filter(({ name }) => name === root));
    schema.replaceChildren(...[...new Set([...roots, ...types])].map(describe));
  } catch (error) {
    schema.textContent = error.message;
  }
}

filter.addEventListener('input', () => {
  const wanted = filter.value.trim().toLowerCase();
  for (const details of schema.children) {
    details.hidden = !details.textContent.toLowerCase().includes(wanted);
    details.open = wanted !== '' || ROOTS.includes(details.firstChild.textContent);
  }
});
headers.addEventListener('change', loadSchema);
document.getElementById('run').addEventListener('click', run);
document.addEventListener('keydown', (event) => {
  if (event.key !== 'Enter' || !(event.ctrlKey || event.metaKey)) return;
  event.preventDefault();
  void run();
});
await loadSchema();
