import { expect, it, onTestFinished } from 'vitest';
import { parseTarget } from '../../src/stores/url/parse.js';
import { newDatabase } from '../orm/compare/world.js';
import { onEach, sandboxAt } from '../support/databases.js';
import { accountWith } from '../support/dba.js';
import { failureOf } from '../support/ids.js';
import { proxied } from '../support/proxied.js';
import { PASSWORD } from '../support/system.js';

const refusal = (db, options) => failureOf(db.open(options).sequence('s').next());
const unauthorized = (text) => ({ code: 'UNAUTHORIZED', message: expect.stringMatching(text) });

onEach(['postgres'], 'the true cause', (sandbox) => {
  it('of a schema that the account may not use', async () => {
    const db = await sandbox();
    await db.sql(`CREATE SCHEMA ${db.table}`);
    onTestFinished(() => db.sql(`DROP SCHEMA ${db.table}`));
    expect((await refusal(db, { url: await accountWith(db), table: `${db.table}.ids` })).message).toContain(
      'Grant USAGE',
    );
  });

  it('of a missing CONNECT right, and its cure works', async () => {
    const { url: adminUrl, drop } = await newDatabase('postgres');
    onTestFinished(drop);
    const db = await sandboxAt(adminUrl);
    const [url, database] = [await accountWith(db), new URL(adminUrl).pathname.slice(1)];
    const user = new URL(url).username;
    onTestFinished(() => db.sql(`DROP OWNED BY ${user}`));
    await db.open().create('s');
    await db.sql(`GRANT ALL ON ${db.table} TO ${user}; REVOKE CONNECT ON DATABASE ${database} FROM PUBLIC`);
    expect(await refusal(db, { url })).toMatchObject(unauthorized(/denied for database.*Grant CONNECT/));
    await db.sql(`GRANT CONNECT ON DATABASE ${database} TO ${user}`);
    expect(await db.open({ url }).sequence('s').next()).toBe(1);
  });

  it('of direct TLS to a server that has none, and its cure works', async () => {
    const db = await sandbox();
    const { message } = await refusal(db, { url: `${db.url}?sslnegotiation=direct`, timeoutMs: 1000 });
    expect(message).toMatch(/sslnegotiation=direct, remove it.*PostgreSQL 17 with TLS on/);
    expect(await db.open().sequence('s').next()).toBe(1);
  });

  it('of a port that never answers', async () => {
    const db = await sandbox();
    const { proxy, url } = await proxied(db.url);
    proxy.deaf = true;
    expect((await refusal(db, { url, timeoutMs: 1000 })).message).toContain(
      `:${proxy.port}/postgres has not let idframe in`,
    );
  });
});

onEach(['postgres', 'mysql'], 'the true cause', (sandbox, name) => {
  it('of an expired password, and its cure works', async () => {
    const db = await sandbox();
    const url = await accountWith(db);
    const user = new URL(url).username;
    if (name === 'postgres') onTestFinished(() => db.sql(`DROP OWNED BY ${user}`));
    await db.open().create('s');
    await db.sql(`GRANT ALL ON ${db.table} TO ${user}`);
    // PostgreSQL tells only its own log that the password has expired.
    const [expire, cause, renew] = {
      postgres: ["VALID UNTIL '2001-01-01'", /password may have expired/, "VALID UNTIL 'infinity'"],
      mysql: ['PASSWORD EXPIRE', /Set a new password/, `IDENTIFIED BY '${PASSWORD}'`],
    }[name];
    await db.sql(`ALTER USER ${user} ${expire}`);
    expect(await refusal(db, { url })).toMatchObject(unauthorized(cause));
    await db.sql(`ALTER USER ${user} ${renew}`);
    expect(await db.open({ url }).sequence('s').next()).toBe(1);
  });
});

onEach(['pgbouncer'], 'the true cause', (sandbox) => {
  it('of options that the pooler refuses', async () => {
    const db = await sandbox();
    expect((await refusal(db, { url: `${db.url}?options=-c%20search_path%3Dpublic` })).message).toContain('?schema=');
  });
});

it("ignores the pool's options in Prisma's SQLite URL", () => {
  expect(parseTarget('file:./dev.db?connection_limit=1&socket_timeout=5')).toEqual({
    dialect: 'sqlite',
    path: './dev.db',
  });
});
