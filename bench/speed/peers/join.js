// The join as one would write it by hand for speed: node:http and undici, each product once, and no auth.
import { createServer } from 'node:http';
import { Pool } from 'undici';

const { port, upstream } = JSON.parse(process.argv[2]);
const pool = new Pool(upstream, { headersTimeout: 0, bodyTimeout: 0 });

async function get(path) {
  const { statusCode, body } = await pool.request({ method: 'GET', path });
  if (statusCode !== 200) throw new Error(`${path} answered ${statusCode}`);
  return body.json();
}

async function join(path) {
  const rows = await get(`/shop${path}`);
  const ids = [...new Set(rows.map(({ product }) => product.id))];
  const found = await Promise.all(ids.map((id) => get(`/catalogue/products/${encodeURIComponent(id)}`)));
  const products = new Map(found.map((product) => [product.id, product]));
  for (const row of rows) row.product = products.get(row.product.id);
  return JSON.stringify(rows);
}

createServer(({ url }, response) => {
  join(url).then(
    (text) => response.setHeader('content-type', 'application/json').end(text),
    () => response.writeHead(502).end(),
  );
}).listen(port, '127.0.0.1');
