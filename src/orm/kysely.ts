import type { Dialect, Driver, QueryCompiler } from 'kysely';
import { flavourOfDialect, hookInto } from './internals/kysely.js';
import { KeyPlaceholders } from './internals/kysely-placeholders.js';
import { type Binding, specsByTable } from './keys.js';
import { KyselyKeys } from './kysely/hooks.js';
import type { Access } from './tables/connections.js';
import { placeAt } from './tables/flavour.js';
import { TableReader } from './tables/reader.js';

export { fillIds, type IdSource } from './fill-ids.js';

/**
 * Wraps a dialect so that every insert into these tables gets its missing keys. Name tables and keys as the database
 * does. A compiled query gets new keys each time that it runs.
 *
 * @example
 * ```js
 * import { withIds } from 'idframe/kysely';
 *
 * const db = new Kysely({ dialect: withIds(dialect, { orders }) });
 * const order = await db.insertInto('orders').values({ item: 'tea' }).returning('id').executeTakeFirst();
 * console.log(order.id); // 1
 * ```
 */
export function withIds(dialect: Dialect, tables: Record<string, Binding>): Dialect {
  const specs = specsByTable(tables);
  const access: Access = { flavour: flavourOfDialect(dialect) };
  const reader = new TableReader(access);
  for (const [name, { source, key }] of specs) reader.bind(source, placeAt([...name.split('.'), key]));
  const hooks = new KyselyKeys(reader);
  return {
    createAdapter: () => dialect.createAdapter(),
    createIntrospector: (db) => dialect.createIntrospector(db),
    createDriver(): Driver {
      const driver = dialect.createDriver();
      hookInto(driver, hooks, access);
      return driver;
    },
    createQueryCompiler(): QueryCompiler {
      const compiler = dialect.createQueryCompiler();
      const placeholders = new KeyPlaceholders(specs, hooks.facts);
      return { compileQuery: (node, queryId) => compiler.compileQuery(placeholders.addTo(node), queryId) };
    },
  };
}
