// releases: 36a083b
// databases: postgres mysql
import { useIds } from 'idframe/sequelize';
import { close, id, ids, Order, sequelize } from './parts/sequelize.mjs';
import { print } from './parts/support.mjs';

const Detail = sequelize.define('detail', { id: { ...id, references: { model: 'orders', key: 'id' } } });
await Detail.sync();
useIds(sequelize, [
  [Order, ids.sequence('orders')],
  [Detail, ids.sequence('details')],
]);

const order = Order.build({ item: 'tea' });
await order.validate();
print('after validate', order.id, (await order.save()).id);
for (const returning of [false, ['item']]) {
  const rows = ['milk', 'sugar'].map((item) => ({ item: `${item} ${returning}` }));
  const made = await Order.bulkCreate(rows, { ignoreDuplicates: true, returning });
  print(
    'ignoreDuplicates',
    made.map((each) => each.id),
  );
}
print('with references', (await Detail.create({})).id);
await close();
