// releases: ac44963
// databases: sqlite postgres mysql
import { useIds } from 'idframe/typeorm';
import { EntitySchema } from 'typeorm';
import { print, sql } from './parts/support.mjs';
import { withTypeorm } from './parts/typeorm.mjs';

const transformer = { to: (text) => text && Number(text.slice(4)), from: (n) => `ORD-${n}` };
const Order = new EntitySchema({ name: 'orders', columns: { id: { type: Number, primary: true, transformer } } });
await withTypeorm([Order], async (dataSource, ids) => {
  useIds(dataSource, [[Order, ids.sequence('orders')]]);
  print(await dataSource.manager.save(Order, [{}, {}]), await sql('SELECT id FROM orders ORDER BY id'));
});
