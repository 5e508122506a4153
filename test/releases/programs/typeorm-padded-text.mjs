// releases: ac44963
// databases: postgres
import { useIds } from 'idframe/typeorm';
import { EntitySchema } from 'typeorm';
import { print, sql } from './parts/support.mjs';
import { withTypeorm } from './parts/typeorm.mjs';

const transformers = {
  wrapped: { from: (text) => text && { n: Number(text) }, to: (key) => key && String(key.n).padStart(8, '0') },
  padded: { from: (text) => text, to: (text) => text?.padStart(8, '0') },
  prefixed: { from: (text) => text, to: (text) => text?.replace(/^(N-)?/, 'N-') },
};
const entities = Object.entries(transformers).map(
  ([name, transformer]) => new EntitySchema({ name, columns: { id: { type: String, primary: true, transformer } } }),
);
await withTypeorm(entities, async (dataSource, ids) => {
  useIds(
    dataSource,
    entities.map((entity) => [entity, ids.sequence(entity.options.name)]),
  );
  for (const entity of entities)
    print(await dataSource.manager.save(entity, {}), await sql(`SELECT id FROM ${entity.options.name}`));
});
