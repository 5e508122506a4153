// releases: 36a083b
// databases: sqlite postgres mysql
import { useIds } from 'idframe/typeorm';
import { EntitySchema } from 'typeorm';
import { print } from './parts/support.mjs';
import { withTypeorm } from './parts/typeorm.mjs';

const columns = { id: { type: Number, primary: true } };
const entities = ['options', 'row', 'open', 'reversed'].flatMap((tableName) =>
  ['eu', 'us'].map(
    (region) =>
      new EntitySchema({
        name: `${tableName}_${region}`,
        tableName: `t_${tableName}`,
        columns,
        synchronize: region === 'eu',
      }),
  ),
);
await withTypeorm(entities, async (dataSource, ids) => {
  await ids.create('c', { max: 999 });
  await ids.create('d', { start: 1000, max: 1999 });
  const sequences = [
    ids.sequence('a', { max: 999 }),
    ids.sequence('b', { start: 1000, max: 1999 }),
    ids.sequence('c'),
    ids.sequence('d'),
    ids.sequence('e'),
    ids.sequence('f', { start: 1_000_000_000 }),
    ids.sequence('g', { start: 1_000_000 }),
    ids.sequence('h'),
  ];
  useIds(
    dataSource,
    entities.map((entity, index) => [entity, sequences[index]]),
  );
  for (const entity of entities) print(await dataSource.manager.save(entity, {}));
});
