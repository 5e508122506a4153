// releases: 36a083b
// databases: postgres
import { createAllocator } from 'idframe';
import { drawOnMany, print, sql, url } from './parts/support.mjs';

await sql(
  'CREATE TABLE idframe_sequences (id serial PRIMARY KEY, name text, next_value bigint, frame_size int, max_value bigint)',
  'CREATE UNIQUE INDEX ON idframe_sequences (lower(name))',
);
await drawOnMany(createAllocator({ url }));
print(await sql('SELECT count(*) FROM idframe_sequences'));
