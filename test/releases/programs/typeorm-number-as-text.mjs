// releases: 36a083b
// databases: sqlite postgres mysql
import { useIds } from 'idframe/typeorm';
import { EntitySchema } from 'typeorm';
import { print, sql } from './parts/support.mjs';
import { withTypeorm } from './parts/typeorm.mjs';

const transformer = { to: (n) => (n === undefined ? n : `ORD-${n}`), from: (text) => Number(text.slice(4)) };
const Order = new EntitySchema({ name: 'orders', columns: { id: { type: String, primary: true, transformer } } });
await withTypeorm([Order], async (dataSource, ids) => {
  useIds(dataSource, [[Order, ids.sequence('orders')]]);
  print(await dataSource.manager.save(Order, [{}, {}]), (await dataSource.manager.insert(Order, {})).identifiers);
  print(await sql('SELECT id FROM orders ORDER BY id'));
});
