import type { EntityMetadata, ObjectLiteral, QueryRunner } from 'typeorm';
import type { Statement } from '../internals/typeorm.js';
import { isMissing } from '../keys.js';
import { realKeys } from '../tables/conflicting-rows.js';
import type { BoundEntities, ColumnSpec } from './entities.js';

/** An insert that has run, and may have met existing rows. */
export interface SentUpsert {
  spec: ColumnSpec;
  metadata: EntityMetadata;
  onUpdate: Statement['onUpdate'] | undefined;
  rows: ObjectLiteral[];
  areGiven: boolean;
  /** The rows that it wrote, where the database returns them. */
  returned: ObjectLiteral[] | undefined;
}

/** For each row, the key of the row that it made or updated. */
export async function keysOfUpsert(
  entities: BoundEntities,
  runner: QueryRunner,
  upsert: SentUpsert,
): Promise<unknown[]> {
  const { spec, rows, returned, onUpdate } = upsert;
  const sent = rows.map((row) => spec.store?.(row[spec.key]) ?? row[spec.key]);
  if (!returned) return lookUp(entities, runner, upsert, sent);
  const written = returned.map((row) => row[spec.place.column]);
  // Only MERGE returns its rows in an order of its own.
  if (written.length === rows.length && (entities.flavour !== 'mssql' || rows.length === 1)) return written;
  const [byText, sentTexts] = [new Map(written.map((key) => [String(key), key])), new Set(sent.map(String))];
  const hasMetRows = onUpdate && written.some((key) => !sentTexts.has(String(key)));
  return (hasMetRows ? await lookUp(entities, runner, upsert, sent) : sent).map((key) => byText.get(String(key)));
}

async function lookUp(
  { flavour, dataSource: { driver } }: BoundEntities,
  runner: QueryRunner,
  { spec, metadata, onUpdate, rows, areGiven }: SentUpsert,
  keys: unknown[],
): Promise<unknown[]> {
  if (!flavour) return [];
  const values: ObjectLiteral = {};
  let count = 0;
  const cell = (at: number, name: string): string | undefined => {
    const column = metadata.findColumnWithDatabaseName(name);
    const value = column?.getEntityValue(rows[at] as ObjectLiteral);
    if (!column || isMissing(value) || typeof value === 'function') return undefined;
    values[`idframe${++count}`] = driver.preparePersistentValue(value, column);
    return `:idframe${count}`;
  };
  const run = (text: string): Promise<object[]> =>
    runner.query(...(Reflect.apply(driver.escapeQueryWithParameters, driver, [text, values, {}]) as [string, []]));
  const target = Array.isArray(onUpdate?.conflict) ? onUpdate.conflict : undefined;
  const inTransaction = runner.isTransactionActive ? spec.source : undefined;
  return realKeys({ flavour, place: spec.place, run, keys, cell: onUpdate && cell, target, inTransaction, areGiven });
}
