import { type ChildProcess, execFileSync } from 'node:child_process';
import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import mysql from 'mysql2/promise';
import {
  eventually,
  findProgram,
  freePort,
  PASSWORD,
  serverFolder,
  serverUser,
  startServer,
  stopProcess,
} from './system.js';

export const mariadbProgram = findProgram('mariadbd');

/** MySQL itself, which then takes MariaDB's place as the shared server. */
export const mysqlProgram = process.env.IDFRAME_TEST_MYSQL_HOME
  ? join(process.env.IDFRAME_TEST_MYSQL_HOME, 'bin/mysqld')
  : undefined;

const MYSQL_FLAGS = [
  // The X Protocol would listen on every address.
  '--mysqlx=OFF',
  // Oracle's own builds have this default, and conda-forge's has not.
  '--character-set-server=utf8mb4',
  '--collation-server=utf8mb4_0900_ai_ci',
  // The default login needs TLS or a key, which each ORM is given in its own way. It has a test of its own.
  '--mysql-native-password=ON',
  '--authentication-policy=mysql_native_password',
];

async function queryAt(url: string, text: string): Promise<unknown> {
  const connection = await mysql.createConnection(url);
  return (await connection.query(text).finally(() => connection.end()))[0];
}

export async function isMariadbAt(url: string): Promise<boolean> {
  return JSON.stringify(await queryAt(url, 'SELECT VERSION()')).includes('MariaDB');
}

export class MariadbServer {
  readonly port: number;
  readonly #folder = serverFolder('mariadb');
  readonly #common = ['--no-defaults', `--datadir=${join(this.#folder, 'data')}`, '--innodb-log-file-size=16M'];
  readonly #mysql: string | undefined;
  #process: ChildProcess | undefined;

  private constructor(port: number, mysql: string | undefined) {
    this.port = port;
    this.#mysql = mysql;
  }

  /** With the path of a `mysqld`, it is a MySQL server. */
  static async create(flags: string[] = [], mysql?: string): Promise<MariadbServer> {
    const server = new MariadbServer(await freePort(), mysql);
    const options = { ...serverUser, cwd: server.#folder, stdio: 'pipe' } as const;
    if (mysql) execFileSync(mysql, [...server.#common, '--initialize-insecure'], options);
    else execFileSync('mariadb-install-db', [...server.#common, '--skip-test-db', '--skip-name-resolve'], options);
    writeFileSync(
      join(server.#folder, 'init.sql'),
      `CREATE DATABASE IF NOT EXISTS idframe;
      CREATE USER IF NOT EXISTS admin IDENTIFIED BY '${PASSWORD}';
      GRANT ALL ON *.* TO admin WITH GRANT OPTION;`,
    );
    await server.start(flags);
    return server;
  }

  get url(): string {
    return `mysql://admin:${PASSWORD}@127.0.0.1:${this.port}/idframe`;
  }

  async start(flags: string[] = []): Promise<void> {
    const places = [`--socket=${join(this.#folder, 'socket')}`, `--init-file=${join(this.#folder, 'init.sql')}`];
    const network = ['--bind-address=127.0.0.1', `--port=${this.port}`, '--skip-name-resolve', '--max-connections=300'];
    const args = [...this.#common, ...places, ...network, ...(this.#mysql ? MYSQL_FLAGS : []), ...flags];
    this.#process = startServer(this.#mysql ?? mariadbProgram ?? '', args, this.#folder);
    await eventually(() => this.query('SELECT 1'));
  }

  query(text: string): Promise<unknown> {
    return queryAt(this.url, text);
  }

  crash(): Promise<void> {
    return stopProcess(this.#process, 'SIGKILL');
  }

  async destroy(): Promise<void> {
    await this.crash();
    rmSync(this.#folder, { recursive: true, force: true });
  }
}
