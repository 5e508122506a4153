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

export class MariadbServer {
  readonly port: number;
  readonly #folder = serverFolder('mariadb');
  readonly #common = ['--no-defaults', `--datadir=${join(this.#folder, 'data')}`, '--innodb-log-file-size=16M'];
  #process: ChildProcess | undefined;

  private constructor(port: number) {
    this.port = port;
  }

  static async create(flags: string[] = []): Promise<MariadbServer> {
    const server = new MariadbServer(await freePort());
    const options = { ...serverUser, cwd: server.#folder, stdio: 'pipe' } as const;
    execFileSync('mariadb-install-db', [...server.#common, '--skip-test-db', '--skip-name-resolve'], options);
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
    this.#process = startServer(mariadbProgram ?? '', [...this.#common, ...places, ...network, ...flags], this.#folder);
    await eventually(() => this.query('SELECT 1'));
  }

  async query(text: string): Promise<unknown> {
    const connection = await mysql.createConnection(this.url);
    return (await connection.query(text).finally(() => connection.end()))[0];
  }

  crash(): Promise<void> {
    return stopProcess(this.#process, 'SIGKILL');
  }

  async destroy(): Promise<void> {
    await this.crash();
    rmSync(this.#folder, { recursive: true, force: true });
  }
}
