import { expect, it, onTestFinished } from 'vitest';
import { parseTarget } from '../../src/stores/url/parse.js';
import { onEach } from '../support/databases.js';
import { accountWith } from '../support/dba.js';
import { failureOf } from '../support/ids.js';
import { proxied } from '../support/proxied.js';

const refusal = (db, options) => failureOf(db.open(options).sequence('s').next());

onEach(['postgres'], 'the true cause', (sandbox) => {
  it('of a schema that the account may not use', async () => {
    const db = await sandbox();
    await db.sql(`CREATE SCHEMA ${db.table}`);
    onTestFinished(() => db.sql(`DROP SCHEMA ${db.table}`));
    expect((await refusal(db, { url: await accountWith(db), table: `${db.table}.ids` })).message).toContain(
      'Grant USAGE',
    );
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
