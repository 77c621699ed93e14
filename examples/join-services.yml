# Two services as one API, with a composite. In a clone:
#   node examples/services.js &
#   npx meldgate -c examples/join-services.yml
#   curl 'http://127.0.0.1:8000/orders/1?include=user'
#   curl http://127.0.0.1:8000/profiles/2

server:
  listen: 127.0.0.1:${PORT:-8000}
routes:
  - name: shop
    aggregate_endpoints:
      - { identifier: users, url: '${USERS_URL:-http://127.0.0.1:4001}', openapi: auto }
      - { identifier: orders, url: '${ORDERS_URL:-http://127.0.0.1:4002}', openapi: auto }
    aggregation:
      always: true
      strategy: merge
      composites:
        - path: /profiles/{id}
          parts:
            user: { get: '/users/{id}', required: true }
            orders: /orders?user_id={id}&fields=item
