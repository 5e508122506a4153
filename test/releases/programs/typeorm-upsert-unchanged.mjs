// releases: 36a083b
// databases: postgres
import { useIds } from 'idframe/typeorm';
import { EntitySchema } from 'typeorm';
import { print } from './parts/support.mjs';
import { withTypeorm } from './parts/typeorm.mjs';

const columns = { id: { type: Number, primary: true }, item: { type: String, unique: true }, note: { type: String } };
const Order = new EntitySchema({ name: 'orders', columns });
await withTypeorm([Order], async (dataSource, ids) => {
  useIds(dataSource, [[Order, ids.sequence('orders')]]);
  const orders = dataSource.getRepository(Order);
  await orders.insert({ item: 'tea', note: 'same' });
  const options = { conflictPaths: ['item'], skipUpdateIfNoValuesChanged: true };
  print((await orders.upsert({ item: 'tea', note: 'same' }, options)).identifiers);
  print(
    (await orders.createQueryBuilder().insert().values({ item: 'tea', note: '' }).orIgnore().execute()).identifiers,
  );
});
