import { dockerAnswers, startContainer } from './containers.js';
import { isMariadbAt, MariadbServer, mariadbProgram, mysqlProgram } from './mariadb-server.js';
import { pgbouncerProgram, startPgbouncer } from './pgbouncer.js';
import { PostgresServer, postgresHome } from './postgres-server.js';
import { PASSWORD } from './system.js';

/** The test matrix: a line for each server, with its local binary and its URL in a container. */
const SERVERS = {
  postgres: {
    local: postgresHome && (() => PostgresServer.create()),
    inContainer: (place) => `postgres://postgres:${PASSWORD}@${place}/idframe`,
  },
  pgbouncer: { local: pgbouncerProgram && ((urls) => urls.postgres && startPgbouncer(urls.postgres)) },
  mysql: {
    local: (mysqlProgram ?? mariadbProgram) && (() => MariadbServer.create([], mysqlProgram)),
    inContainer: (place) => `mysql://root:${PASSWORD}@${place}/idframe`,
  },
  mssql: { inContainer: (place) => `mssql://sa:${PASSWORD}@${place}/master?trustServerCertificate=true` },
  oracle: { inContainer: (place) => `oracle://system:${PASSWORD}@${place}/FREEPDB1` },
};

export default async function setup(project) {
  const urls = {};
  const skips = {};
  const started = [];
  const teardown = () => Promise.all(started.map((server) => server.destroy()));
  const hasDocker = dockerAnswers();
  try {
    for (const [name, { local, inContainer }] of Object.entries(SERVERS)) {
      const variable = `IDFRAME_TEST_${name.toUpperCase()}_URL`;
      urls[name] = process.env[variable];
      if (urls[name]) continue;
      const server =
        (local && (await local(urls))) || (hasDocker && inContainer && (await startContainer(name, inContainer)));
      if (server) started.push(server);
      urls[name] = server ? server.url : undefined;
      if (server) continue;
      skips[name] =
        `${variable} is unset, there is no local binary${inContainer ? ', and no Docker engine answers' : ''}`;
      console.log(`Skipping ${name}: ${skips[name]}.`);
    }
    project.provide('servers', { urls, skips, isMariadb: urls.mysql && (await isMariadbAt(urls.mysql)) });
  } catch (error) {
    await teardown();
    throw error;
  }
  return teardown;
}
