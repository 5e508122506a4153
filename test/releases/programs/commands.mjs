// releases: 36a083b ac44963
// databases: sqlite
import { idframe, print, sql } from './parts/support.mjs';

await sql('CREATE TABLE orders (id bigint PRIMARY KEY)', 'INSERT INTO orders VALUES (7000)');
for (const command of [
  ['create', 'orders', '--start', '1k', '--frame-size', '10'],
  ['next', 'orders', '--count', '2'],
  ['next', 'missing', '--no-create'],
  ['advance', 'orders', '--to', '5000'],
  ['sync', 'orders', '--from', 'orders.id', '--margin', '10'],
  ['next', 'orders', '--count', 'none'],
]) {
  print(idframe(...command), idframe(...command, '--json'));
}
print(idframe('list'), idframe('doctor').status);
