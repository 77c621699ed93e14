# One request goes to several services, and each answer stands under its own key. In a clone:
#   node examples/services.js &
#   npx meldgate -c examples/side-by-side.yml
#   curl -H 'X-Aggregator-Mode: aggregate' http://127.0.0.1:8000/openapi.json
# Without that header, a request goes to the site alone.

server:
  listen: 127.0.0.1:${PORT:-8000}
routes:
  - name: site
    upstream: ${SITE_URL:-http://127.0.0.1:8080}
    aggregate_endpoints:
      - { identifier: users, url: '${USERS_URL:-http://127.0.0.1:4001}' }
      - { identifier: orders, url: '${ORDERS_URL:-http://127.0.0.1:4002}' }
