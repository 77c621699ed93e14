FROM node:24-slim AS build
WORKDIR /build
COPY . .
RUN npm ci && npm prune --omit=dev --ignore-scripts

FROM node:24-slim
ENV NODE_ENV=production PORT=8000
WORKDIR /opt/meldgate
COPY --from=build /build/package.json ./
COPY --from=build /build/node_modules node_modules
COPY --from=build /build/dist dist
USER node
EXPOSE 8000
# Node is the first process, so it gets SIGTERM and SIGHUP itself.
ENTRYPOINT ["node", "dist/cli/main.js"]
CMD ["start", "--config", "/etc/meldgate/config.yml"]
