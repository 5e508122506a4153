# The ID service. This file has not been built or run: the project's CI has no Docker engine.
FROM node:24.24.0-bookworm AS build
WORKDIR /app
COPY package.json package-lock.json .npmrc tsconfig.json ./
COPY scripts scripts
COPY src src
# The drivers for SQL Server and Oracle are kept, at the versions of the lock file.
RUN npm ci --ignore-scripts && npm run build \
  && npm pkg set 'dependencies.mssql=*' 'dependencies.oracledb=*' \
  && npm pkg delete devDependencies peerDependencies peerDependenciesMeta \
  && npm prune --omit=dev --ignore-scripts && npm rebuild better-sqlite3

FROM node:24.24.0-bookworm-slim
COPY --from=build /app/package.json /app/
COPY --from=build /app/node_modules /app/node_modules
COPY --from=build /app/dist /app/dist
# With no IDFRAME_URL the counters are in /data/idframe.db, which must outlive the container.
RUN install -d -o node /data
WORKDIR /data
VOLUME /data
USER node
EXPOSE 8080
ENTRYPOINT ["node", "/app/dist/cli/main.js"]
# Binding beyond loopback needs IDFRAME_TOKEN.
CMD ["serve", "--host", "0.0.0.0"]
