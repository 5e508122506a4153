// releases: 36a083b ac44963
// databases: sqlite postgres mysql
import { createAllocator } from 'idframe';
import { drawOnMany, sql, url } from './parts/support.mjs';

await sql('CREATE TABLE idframe_sequences (name varchar(50) UNIQUE, next_value int, frame_size int, max_value int)');
await drawOnMany(createAllocator({ url }));
