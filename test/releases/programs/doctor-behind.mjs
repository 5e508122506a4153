// releases: 36a083b
// databases: sqlite postgres mysql
import { idframe, print, sql } from './parts/support.mjs';

await sql('CREATE TABLE orders (id bigint PRIMARY KEY)', 'INSERT INTO orders VALUES (70), (5000)');
print(idframe('create', 'orders', '--max', '1000'), idframe('doctor', '--from', 'orders.id').status);
