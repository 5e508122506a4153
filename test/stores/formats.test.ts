import { expect, it } from 'vitest';
import { onEach } from '../support/databases.js';

/** Format 1 as released. These texts never change: a new format adds its own, and a migration. */
const FORMAT_1 = {
  sqlite: `(name TEXT NOT NULL PRIMARY KEY, next_value INTEGER NOT NULL,
    frame_size INTEGER NOT NULL DEFAULT 50 CHECK (frame_size > 0), max_value INTEGER) STRICT, WITHOUT ROWID`,
  postgres: `(name varchar(200) COLLATE "C" PRIMARY KEY, next_value bigint NOT NULL,
    frame_size integer NOT NULL DEFAULT 50 CHECK (frame_size > 0), max_value bigint)`,
  mysql: `(name VARCHAR(200) CHARACTER SET utf8mb4 COLLATE utf8mb4_bin NOT NULL PRIMARY KEY, next_value BIGINT NOT NULL,
    frame_size INT NOT NULL DEFAULT 50 CHECK (frame_size > 0), max_value BIGINT NULL) ENGINE = InnoDB ROW_FORMAT = DYNAMIC`,
};

onEach(Object.keys(FORMAT_1), 'a table of format 1', (sandbox, database) => {
  it('opens whole, and carries on where it stood', async () => {
    const db = await sandbox();
    await db.sql(`CREATE TABLE ${db.table} ${FORMAT_1[database]}`);
    await db.sql(`INSERT INTO ${db.table} VALUES ('a', 1001, 7, 2000), ('b', 9007199254740993, 50, NULL)`);
    const ids = db.open();
    expect(await ids.list()).toEqual([
      { name: 'a', next: 1001n, frameSize: 7, max: 2000n },
      { name: 'b', next: 9007199254740993n, frameSize: 50, max: undefined },
    ]);
    expect([await ids.sequence('a').next(), await db.counter('a')]).toEqual([1001, 1008n]);
  });
});
