import type { CompiledQuery, DatabaseConnection, Dialect, Driver, QueryCompiler } from 'kysely';
import { type Binding, specsByTable, takeKeys } from './keys.js';
import { KeyPlaceholders, PendingKey } from './kysely-placeholders.js';

export { fillIds, type IdSource } from './fill-ids.js';

/**
 * Wraps a dialect so that every insert into these tables gets its missing keys. Tables and keys are named as
 * the database names them. A query is compiled with placeholders, which become keys each time it runs.
 */
export function withIds(dialect: Dialect, tables: Record<string, Binding>): Dialect {
  const specs = specsByTable(tables);
  return {
    createAdapter: () => dialect.createAdapter(),
    createIntrospector: (db) => dialect.createIntrospector(db),
    createDriver: () => resolvingKeys(dialect.createDriver()),
    createQueryCompiler(): QueryCompiler {
      const compiler = dialect.createQueryCompiler();
      const placeholders = new KeyPlaceholders(specs);
      return { compileQuery: (node, queryId) => compiler.compileQuery(placeholders.addTo(node), queryId) };
    },
  };
}

async function resolveKeys(query: CompiledQuery): Promise<CompiledQuery> {
  const places = new Map<PendingKey, number[]>();
  query.parameters.forEach((parameter, index) => {
    if (!(parameter instanceof PendingKey)) return;
    const indexes = places.get(parameter);
    if (indexes) indexes.push(index);
    else places.set(parameter, [index]);
  });
  if (places.size === 0) return query;
  const parameters = [...query.parameters];
  for (const [{ spec }, indexes] of places) {
    const ids = await takeKeys(spec.source, indexes.length);
    indexes.forEach((index, order) => {
      parameters[index] = ids[order];
    });
  }
  return { ...query, parameters };
}

/** Connections are changed in place, because a driver takes back only the very objects that it gave out. */
function resolvingKeys(driver: Driver): Driver {
  const changed = new WeakSet<DatabaseConnection>();
  const acquire = driver.acquireConnection.bind(driver);
  driver.acquireConnection = async () => {
    const connection = await acquire();
    if (changed.has(connection)) return connection;
    changed.add(connection);
    const execute = connection.executeQuery.bind(connection);
    const stream = connection.streamQuery.bind(connection);
    connection.executeQuery = async (query) => execute(await resolveKeys(query));
    connection.streamQuery = async function* (query, chunkSize) {
      yield* stream(await resolveKeys(query), chunkSize);
    };
    return connection;
  };
  return driver;
}
