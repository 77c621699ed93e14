# Copy this file to config.yml, edit it, and run `meldgate check`, then `meldgate`.
# docs/configuration.md lists every key.

server:
  listen: 127.0.0.1:8000 # without it: 0.0.0.0:$PORT
  # A login cookie needs a key of 32 random characters or more: openssl rand -base64 32
  # session_key: ${SESSION_KEY}
  # public_url: https://app.example.com # when TLS ends at a load balancer in front
  # trusted_proxies: [10.0.0.0/8] # whose X-Forwarded-* headers are believed
  # admin_listen: 127.0.0.1:9090 # /metrics, /healthz and /readyz
  # store: redis://127.0.0.1:6379 # for several replicas or workers
  # acme: { accept_terms: true } # HTTPS with automatic certificates; needs hosts and a store
  # enable_ssl: true # HTTPS with the certificate in tls_pem
  # tls_pem: { cert_chain: fullchain.pem, private_key: key.pem } # renewed files are taken up by themselves
  # redirect_listen: :80 # sends http to https

logging:
  level: info # one line for each request
  in_json: false

routes:
  - name: my-site
    identifier: site-a
    hosts: ['*']
    path: /
    upstream: http://localhost:8080 # or a list of instances, or unix:/run/app.sock

    # Sites compare Origin with Host, and build links from it, so most break if they see another host.
    # docs/proxying.md has recipes for Django, Jupyter and others.
    preserve_host: true
    # request_headers: { Remote-User: '{caller.username}' } # for a site that takes the user from a header
    # response_headers: { Strict-Transport-Security: max-age=31536000 }
    # compress: true

    # A request with `X-Aggregator-Mode: aggregate` goes to all of these at once.
    includes: ['/api/**']
    aggregate_endpoints:
      - identifier: site-a # the route's own identifier: served by its upstream
      - identifier: site-b
        url: http://localhost:8081
        # openapi: /openapi.json # for merging by schema, and joins
    aggregation:
      strategy: keyed # or merge, or list

    # As it stands, only a bearer token from this issuer gets in. This file holds no secret,
    # so a copy of it opens nothing.
    auth:
      excludes: ['/assets/**']
      # authorization: keep # for a site whose pages send a bearer token of their own
      jwt_checks:
        - alg: RS256
          issuer: https://login.example.com
          jwks_url: https://login.example.com/jwks
          audience: my-site # without it, a token made for any other application gets in


      # Each of these adds a login page, and needs session_key above.
      # basic_auth:
      #   - username: ada
      #     password: ${ADA_PASSWORD_HASH} # from `meldgate hash-password`
      # oauth2:
      #   token_url: https://login.example.com/oauth/token
      #   client_id: meldgate
      #   client_secret: ${CLIENT_SECRET}
      # oidc:
      #   endpoint: https://login.example.com
      #   client_id: meldgate
      #   client_secret: ${CLIENT_SECRET}
      # allow: { emails: ['*@example.com'] } # without it, everyone whom the provider knows gets in
