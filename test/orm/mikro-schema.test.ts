import { expect, it } from 'vitest';
import { keepTables, useIds } from '../../src/orm/mikro-orm.js';
import { onEach } from '../support/databases.js';
import { mikroOn } from './mikro-drivers.js';
import { databaseWithOwnTables, OWN_TABLES } from './own-tables.js';
import { databasesFor, SET } from './versions.js';

// MikroORM 6.0 cannot read MariaDB's catalog through its MySQL driver.
const DATABASES = databasesFor('postgres').filter((name) => SET !== 'oldest' || name !== 'mysql');

onEach(DATABASES, "MikroORM's schema update", (_, database) => {
  it.each([
    ['drops the counters when nothing keeps them', {}, ['orders']],
    ['keeps them after useIds()', { bind: true }, [...OWN_TABLES, 'orders']],
    [
      'keeps them with the extension alone, as on the command line',
      { extensions: [keepTables()] },
      [...OWN_TABLES, 'orders'],
    ],
    ['keeps a table that was renamed', { extensions: [keepTables('stray')] }, [...OWN_TABLES, 'orders', 'stray']],
  ])('%s', async (_, { bind, extensions = [] }, expected) => {
    const db = await databaseWithOwnTables(database);
    const { MikroORM, EntitySchema, place } = mikroOn(db);
    const properties = { id: { type: 'integer', primary: true, autoincrement: false } };
    const Order = new EntitySchema({ name: 'Order', tableName: 'orders', properties });
    const orm = await MikroORM.init({ ...place, entities: [Order], extensions });
    if (bind) useIds(orm, [[Order, { take: () => [] }]]);
    await (orm.schema.update?.() ?? orm.schema.updateSchema()).finally(() => orm.close());
    expect(await db.tables()).toEqual(expected);
  });
});
