// releases: 36a083b
// databases: postgres
import { EntitySchema, MikroORM, Type } from '@mikro-orm/postgresql';
import { drizzle } from 'drizzle-orm/node-postgres';
import { customType, pgTable } from 'drizzle-orm/pg-core';
import { keyFiller } from 'idframe/drizzle';
import { useIds as useMikroIds } from 'idframe/mikro-orm';
import { useIds as useTypeormIds } from 'idframe/typeorm';
import { DataSource, EntitySchema as TypeormSchema } from 'typeorm';
import { print, sql, toBytes, toText, url, uuids } from './parts/support.mjs';

const TABLES = ['drizzle', 'mikro', 'in_sql', 'typeorm'];
await sql(...TABLES.map((table) => `CREATE TABLE ${table} (id bytea PRIMARY KEY)`));

const bytes = customType({ dataType: () => 'bytea', toDriver: toBytes, fromDriver: toText });
const [table, db] = [pgTable('drizzle', { id: bytes().primaryKey() }), drizzle(url)];
await db.insert(table).values(await keyFiller([[table, uuids]])(table, {}));

class Bytes extends Type {
  getColumnType = () => 'bytea';
  convertToDatabaseValue = (value) => (typeof value === 'string' ? toBytes(value) : value);
  convertToJSValue = toText;
}
class BytesInSql extends Type {
  getColumnType = () => 'bytea';
  convertToDatabaseValueSQL = (key) => `uuid_send(${key}::uuid)`;
}
const entities = Object.entries({ mikro: Bytes, in_sql: BytesInSql }).map(
  ([name, type]) =>
    new EntitySchema({ name, tableName: name, properties: { id: { type: new type(), primary: true } } }),
);
const orm = await MikroORM.init({ clientUrl: url, entities });
useMikroIds(
  orm,
  entities.map((entity) => [entity, uuids]),
);
const em = orm.em.fork();
for (const entity of entities) em.create(entity, {});
await em.flush();

const transformer = { to: (text) => text && toBytes(text), from: toText };
const Thing = new TypeormSchema({ name: 'typeorm', columns: { id: { type: 'bytea', primary: true, transformer } } });
const dataSource = await new DataSource({ type: 'postgres', url, entities: [Thing] }).initialize();
useTypeormIds(dataSource, [[Thing, uuids]]);
await dataSource.manager.save(Thing, {});

for (const name of TABLES) print(name, await sql(`SELECT encode(id, 'hex') FROM ${name}`));
await Promise.all([db.$client.end(), orm.close(), dataSource.destroy()]);
