// releases: 36a083b
// databases: postgres
import { createAllocator } from 'idframe';
import { useIds } from 'idframe/sequelize';
import { DataTypes, Sequelize } from 'sequelize';
import { print, sql, url, withAccount } from './parts/support.mjs';

await sql('CREATE TABLE events (id integer PRIMARY KEY)');
const ids = createAllocator({ url });
await ids.create('events');
await withAccount(
  (user) => [`GRANT INSERT ON events TO ${user}`],
  async (narrow) => {
    const sequelize = new Sequelize(narrow, { logging: false, define: { timestamps: false } });
    const Event = sequelize.define('event', { id: { type: DataTypes.INTEGER, primaryKey: true } });
    useIds(sequelize, [[Event, ids.sequence('events')]]);
    const options = { ignoreDuplicates: true, returning: false };
    const rows = await sequelize.transaction((transaction) => Event.bulkCreate([{}, {}], { ...options, transaction }));
    print(rows.map(({ id }) => id));
    await Promise.all([sequelize.close(), ids.close()]);
  },
);
