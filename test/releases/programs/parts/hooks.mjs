import { MikroORM, EntitySchema as MikroSchema } from '@mikro-orm/postgresql';
import { useIds as useMikroIds } from 'idframe/mikro-orm';
import { useIds as useSequelizeIds } from 'idframe/sequelize';
import { useIds as useTypeormIds } from 'idframe/typeorm';
import { BeforeInsert, Column, Entity, PrimaryColumn } from 'typeorm';
import { close, ids, Order, sequelize } from './sequelize.mjs';
import { print, sql, url } from './support.mjs';
import { withTypeorm } from './typeorm.mjs';

/** In each ORM, a hook takes a legacy key where there is one, and another, added after the plugin, reads the key. */
export async function keysFromHooks(...options) {
  const keepLegacy = (row) => {
    if (row.legacy) row.id ??= row.legacy;
  };
  const rows = (legacy) => [{ legacy }, {}];
  const seen = [];
  // A sequence that is made later starts above the legacy keys.
  for (const name of ['sequelize', 'typeorm', 'mikro']) await ids.create(name);

  Order.beforeValidate(keepLegacy);
  Order.beforeBulkCreate((all) => all.forEach(keepLegacy));
  Order.beforeCreate((row) => void seen.push(row.id));
  useSequelizeIds(sequelize, [[Order, ids.sequence('sequelize')]], ...options);
  for (const row of rows(9000)) await Order.create(row);
  await Order.bulkCreate(rows(9001));
  await Order.create({ item: 'fields' }, { fields: ['item'] });
  print('Sequelize', await sql('SELECT id FROM orders ORDER BY id'), seen.splice(0));

  class Item {
    keepLegacy() {
      keepLegacy(this);
    }
  }
  PrimaryColumn('integer')(Item.prototype, 'id');
  Column('integer', { nullable: true })(Item.prototype, 'legacy');
  BeforeInsert()(Item.prototype, 'keepLegacy');
  Entity('items')(Item);
  await withTypeorm([Item], async (dataSource) => {
    useTypeormIds(dataSource, [[Item, ids.sequence('typeorm')]], ...options);
    print('TypeORM', await dataSource.manager.save(dataSource.manager.create(Item, rows(9000))));
  });

  await sql('CREATE TABLE parts (id integer PRIMARY KEY, legacy integer)');
  const properties = {
    id: { type: 'integer', primary: true, autoincrement: false },
    legacy: { type: 'integer', nullable: true },
  };
  const Part = new MikroSchema({ name: 'Part', tableName: 'parts', properties });
  const onFlush = ({ uow }) => {
    for (const { entity } of uow.getChangeSets()) {
      keepLegacy(entity);
      uow.recomputeSingleChangeSet(entity);
    }
  };
  const orm = await MikroORM.init({ clientUrl: url, entities: [Part], subscribers: [{ onFlush }] });
  useMikroIds(orm, [[Part, ids.sequence('mikro')]], ...options);
  orm.em.getEventManager().registerSubscriber({ beforeCreate: ({ entity }) => void seen.push(entity.id) });
  const em = orm.em.fork();
  for (const row of rows(9000)) em.create(Part, row);
  await em.flush();
  print('MikroORM', await sql('SELECT id FROM parts ORDER BY id'), seen);
  await Promise.all([orm.close(), close()]);
}
