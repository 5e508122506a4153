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
 * Wraps a dialect so that every insert into these tables gets its missing keys. Tables and keys are named as
 * the database names them. A query is compiled with placeholders, which become keys each time it runs.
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
