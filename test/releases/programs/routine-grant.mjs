// releases: 36a083b ac44963
// databases: postgres mysql
import { readFileSync } from 'node:fs';
import { createAllocator } from 'idframe';
import { database, drawOnMany, ROWS, sql, withAccount } from './parts/support.mjs';

// The first release's scripts, which a DBA ran once and never again.
const script = (name) =>
  readFileSync(new URL(`../../36a083b/source/sql/${database}/${name}.sql`, import.meta.url), 'utf8').replaceAll(
    '?',
    '\\?',
  );
const routine =
  database === 'mysql' ? /CREATE PROCEDURE.*END(?=\/\/)/s.exec(script('2-routine'))[0] : script('2-routine');
await sql(script('1-table'), routine, `INSERT INTO idframe_sequences ${ROWS}`);
await withAccount(
  (user) => [
    `GRANT EXECUTE ON PROCEDURE idframe_reserve TO ${user}`,
    ...(database === 'postgres' ? [`GRANT EXECUTE ON FUNCTION idframe_reserve_step TO ${user}`] : []),
  ],
  (url) => drawOnMany(createAllocator({ url, procedure: true })),
);
