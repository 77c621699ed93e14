// Starts GraphiQL. It runs after React's and GraphiQL's browser files, which define the globals used here.
(({ React, ReactDOM, GraphiQL }) => {
  const root = document.querySelector('#playground');

  const WELCOME = `# Write a query here. Ctrl+Space completes it, and Ctrl+Enter runs it.
# The buttons on the left open the schema and your history.

`;

  /** Keeps the digits of a number that JavaScript would change, in browsers that can. */
  function keepDigits(_key, value, { source } = {}) {
    return typeof value === 'number' && source && source !== String(value) ? JSON.rawJSON(source) : value;
  }

  async function fetcher(request, { headers } = {}) {
    const sent = new Headers({ accept: 'application/graphql-response+json, application/json' });
    sent.set('content-type', 'application/json');
    for (const [name, value] of Object.entries(headers ?? {})) sent.set(name, value);
    const response = await fetch(location.pathname, {
      method: 'POST',
      headers: sent,
      body: JSON.stringify(request),
    });
    if (response.status === 401) throw new Error('You are not signed in. Reload the page to sign in.');
    return JSON.parse(await response.text(), keepDigits);
  }

  // Each route has tabs and a history of its own, though several may share the origin's storage.
  const prefix = `${location.pathname.replace(/\/$/, '')} `;
  const ownKeys = () => Object.keys(localStorage).filter((key) => key.startsWith(prefix));
  const storage = {
    getItem: (key) => localStorage.getItem(prefix + key),
    setItem: (key, value) => localStorage.setItem(prefix + key, value),
    removeItem: (key) => localStorage.removeItem(prefix + key),
    clear: () => ownKeys().forEach((key) => localStorage.removeItem(key)),
    get length() {
      return ownKeys().length;
    },
  };

  ReactDOM.createRoot(root).render(
    React.createElement(
      GraphiQL,
      { fetcher, storage, defaultQuery: WELCOME, inputValueDeprecation: true },
      React.createElement(GraphiQL.Logo, null, root.dataset.name),
    ),
  );
})(globalThis);
