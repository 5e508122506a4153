// releases: 36a083b
// databases: postgres
import { useIds } from 'idframe/typeorm';
import { EntitySchema } from 'typeorm';
import { print, sql } from './parts/support.mjs';
import { withTypeorm } from './parts/typeorm.mjs';

const columns = { id: { type: Number, primary: true }, name: { type: String } };
const user = { type: 'one-to-one', target: 'users', joinColumn: { name: 'id' }, createForeignKeyConstraints: false };
const User = new EntitySchema({ name: 'users', columns });
const Profile = new EntitySchema({ name: 'profiles', columns, relations: { user } });
await withTypeorm([User, Profile], async (dataSource, ids) => {
  useIds(dataSource, [[Profile, ids.sequence('profiles')]]);
  await dataSource.manager.save(Profile, { name: 'alone' });
  await dataSource.manager.save(Profile, {
    name: 'related',
    user: await dataSource.manager.save(User, { id: 70, name: '' }),
  });
  print(await sql('SELECT id, name FROM profiles ORDER BY id'));
});
