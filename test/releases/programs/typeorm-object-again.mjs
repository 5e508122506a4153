// releases: 36a083b ac44963
// databases: sqlite postgres mysql
import { useIds } from 'idframe/typeorm';
import { EntitySchema } from 'typeorm';
import { print } from './parts/support.mjs';
import { withTypeorm } from './parts/typeorm.mjs';

const entity = (name) =>
  new EntitySchema({ name, columns: { id: { type: 'bigint', primary: true }, item: { type: String } } });
const [Order, Archive] = ['orders', 'archive'].map(entity);
await withTypeorm([Order, Archive], async (dataSource, ids) => {
  useIds(dataSource, [
    [Order, ids.sequence('orders')],
    [Archive, ids.sequence('archive')],
  ]);
  const [orders, archive] = [Order, Archive].map((each) => dataSource.getRepository(each));
  const [, moved] = await orders.save([{ item: 'tea' }, { item: 'milk' }]);
  await archive.insert(moved);
  await archive.createQueryBuilder().insert().values(moved).orIgnore().execute();
  await orders.delete(moved.id);

  const mirrored = await orders.save({ item: 'rice' });
  await archive.insert({ ...mirrored });
  await archive.createQueryBuilder().insert().values(mirrored).orIgnore().execute();
  await archive.insert(mirrored).catch(() => {});

  const twice = { item: 'sugar' };
  for (const item of ['first', 'second']) await orders.insert(twice).catch(() => orders.update(twice.id, { item }));

  dataSource.subscribers.push({
    afterInsert: ({ metadata, manager, entity }) => metadata.name === 'orders' && manager.insert(Archive, entity),
  });
  const copied = await orders.save({ item: 'salt' });
  const itemsIn = async (table) => (await table.find({ order: { id: 'ASC' } })).map(({ id, item }) => `${id} ${item}`);
  print(String(copied.id), await itemsIn(orders), await itemsIn(archive));
});
