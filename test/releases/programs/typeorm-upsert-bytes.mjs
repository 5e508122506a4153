// releases: 36a083b ac44963
// databases: mysql
import { useIds } from 'idframe/typeorm';
import { EntitySchema } from 'typeorm';
import { print, toBytes, toText, uuids } from './parts/support.mjs';
import { withTypeorm } from './parts/typeorm.mjs';

const transformer = { to: (text) => (typeof text === 'string' ? toBytes(text) : text), from: toText };
const Order = new EntitySchema({
  name: 'orders',
  columns: { id: { type: 'binary', length: 16, primary: true, transformer }, item: { type: String, unique: true } },
});
await withTypeorm([Order], async (dataSource) => {
  useIds(dataSource, [[Order, uuids]]);
  const order = { id: 'f47ac10b58cc4372a5670e02b2c3d479', item: 'tea' };
  print((await dataSource.manager.upsert(Order, order, ['item'])).identifiers, order);
});
