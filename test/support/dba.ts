import { onTestFinished } from 'vitest';
import { DIALECTS, scriptsFor } from '../../src/stores/dialects.js';
import { uniqueName, withCredentials } from './databases.js';
import { succeed } from './programs.js';
import { findProgram, PASSWORD } from './system.js';

const SEPARATORS = { postgres: /$^/, mssql: /^GO$/m };

/** Runs scripts with the vendor's own client where it is installed, and else as that client would send them. */
export async function runScript(db, script: string) {
  const { hostname, port, username, password, pathname } = new URL(db.url);
  const client = { postgres: findProgram('psql'), mysql: findProgram('mariadb', 'mysql') }[db.dialect];
  if (client && db.dialect === 'postgres')
    return succeed(client, ['-X', '-v', 'ON_ERROR_STOP=1', db.url], { input: script });
  if (client) {
    const login = ['--no-defaults', '-h', hostname, '-P', port, '-u', username, pathname.slice(1)];
    return succeed(client, login, { input: script, env: { MYSQL_PWD: password } });
  }
  for (const batch of batchesOf(db.dialect, script)) await db.sql(batch);
}

function batchesOf(dialect: string, script: string) {
  const code = script.replace(/^--.*\n/gm, '');
  const block = /CREATE (OR REPLACE )?PROCEDURE.*END(;(?=\n\/$)|(?=\/\/))/s.exec(code)?.[0];
  const batches = SEPARATORS[dialect] ? code.split(SEPARATORS[dialect]) : block ? [block] : code.split(';');
  return batches.filter((batch) => batch.trim());
}

/** Installs the table and the routine, and returns the routine's name. */
export async function installRoutine(db) {
  const { table, routine } = scriptsFor(DIALECTS[db.dialect], db.table);
  for (const script of [table, routine]) await runScript(db, script);
  onTestFinished(async () => {
    await db.sql(`DROP PROCEDURE ${db.table}_reserve`);
    if (db.dialect === 'postgres') await db.sql(`DROP FUNCTION ${db.table}_reserve_step`);
  });
  return `${db.table}_reserve`;
}

export function installGrants(db) {
  return runScript(db, scriptsFor(DIALECTS[db.dialect], db.table).grants);
}

/** A PostgreSQL or MySQL account that holds one role, or none, and its URL. */
export async function accountWith(db, role?: string) {
  const user = uniqueName('u');
  await db.sql(
    db.dialect === 'postgres'
      ? `CREATE USER ${user} PASSWORD '${PASSWORD}'`
      : `CREATE USER ${user} IDENTIFIED BY '${PASSWORD}'`,
  );
  onTestFinished(() => db.sql(`DROP USER ${user}`));
  if (role) await db.sql(`GRANT ${role} TO ${user}`);
  if (role && db.dialect === 'mysql') {
    await db.sql(`SET DEFAULT ROLE ${role} FOR ${user}`).catch(() => db.sql(`SET DEFAULT ROLE ${role} TO ${user}`));
  }
  return withCredentials(db.url, user, PASSWORD);
}
