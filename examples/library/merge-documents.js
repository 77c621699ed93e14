// Two OpenAPI documents, merged without a gateway.
import { mergeOpenApi } from 'meldgate';

const { document, warnings } = mergeOpenApi({
  users: { paths: { '/users': { get: { responses: { 200: { description: 'Users' } } } } } },
  orders: { swagger: '2.0', basePath: '/v1', paths: { '/orders': { get: {} } } },
});
console.log(Object.keys(document.paths), warnings); // → [ '/users', '/v1/orders' ] []
