// releases: ac44963
// databases: sqlite
import { idframe, print, sql } from './parts/support.mjs';

await sql('CREATE TABLE orders (id bigint PRIMARY KEY)', 'INSERT INTO orders VALUES (70), (5000)');
print(idframe('create', 'orders', '--start', '71', '--max', '1000'), idframe('doctor', '--from', 'orders.id').status);
