# A login in front of a site. In a clone:
#   node examples/services.js &
#   SESSION_KEY="$(openssl rand -base64 32)" ADMIN_PASSWORD='a long password' npx meldgate -c examples/protect-a-site.yml

server:
  listen: 127.0.0.1:${PORT:-8000}
  session_key: ${SESSION_KEY}
routes:
  - name: my site
    upstream: ${SITE_URL:-http://127.0.0.1:8080}
    preserve_host: true # most sites build their links from the Host header
    auth:
      basic_auth:
        - username: admin
          password: ${ADMIN_PASSWORD}
