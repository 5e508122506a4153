import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import pg from 'pg';
import { eventually, findProgram, freePort, serverFolder, startServer, stopProcess } from './system.js';

export const pgbouncerProgram = findProgram('pgbouncer');

/** PgBouncer in transaction mode, in front of `postgresUrl`. Under the name `own` that database has a second pool. */
export async function startPgbouncer(postgresUrl: string, poolSize = 40, maxClients = 500) {
  const upstream = new URL(postgresUrl);
  const user = decodeURIComponent(upstream.username);
  const folder = serverFolder('pgbouncer');
  const url = new URL(postgresUrl);
  url.host = `127.0.0.1:${await freePort()}`;
  writeFileSync(join(folder, 'users'), `"${user}" "${decodeURIComponent(upstream.password)}"\n`);
  writeFileSync(
    join(folder, 'ini'),
    `[databases]
* = host=${upstream.hostname} port=${upstream.port || 5432} auth_user=${user}
own = host=${upstream.hostname} port=${upstream.port || 5432} dbname=${upstream.pathname.slice(1)}
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = ${url.port}
unix_socket_dir =
auth_type = scram-sha-256
auth_file = ${join(folder, 'users')}
pool_mode = transaction
default_pool_size = ${poolSize}
max_client_conn = ${maxClients}
server_round_robin = 1
`,
  );
  const child = startServer(pgbouncerProgram ?? '', [join(folder, 'ini')], folder);
  await eventually(async () => {
    const client = new pg.Client(url.href);
    await client.connect();
    return client.query('SELECT 1').finally(() => client.end());
  });
  return {
    url: url.href,
    async destroy() {
      await stopProcess(child, 'SIGKILL');
      rmSync(folder, { recursive: true, force: true });
    },
  };
}
