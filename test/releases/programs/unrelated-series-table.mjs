// releases: 36a083b
// databases: sqlite postgres mysql
import { idframe, print, sql } from './parts/support.mjs';

await sql('CREATE TABLE number_series (id int PRIMARY KEY, prefix varchar(10))');
for (const command of [['next', 'orders'], ['list']]) print(idframe(...command, '--table', 'number'));
print(idframe('doctor', '--table', 'number').status);
