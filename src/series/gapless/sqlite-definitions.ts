import { realpathSync } from 'node:fs';
import { show } from '../../errors.js';
import type { SeriesDatabase } from '../database.js';
import type { DefinitionStore } from '../stored.js';
import { createSeriesTables } from '../tables.js';
import { literal } from './literals.js';
import { mentions, returning } from './statements.js';
import { otherDatabase, type Transaction } from './transaction.js';

const FILE = "(SELECT file FROM pragma_database_list WHERE name = 'main') AS f";

function realPath(path: string): string {
  try {
    return realpathSync.native(path);
  } catch {
    return path;
  }
}

/** SQLite has one writer, so while the caller's transaction is open, definitions too go through it. */
export function sqliteDefinitions({ database, tables }: SeriesDatabase, tx: Transaction): DefinitionStore {
  const text = (value: string): string => literal('sqlite', value);
  const table = tables.definitions.quoted;
  const ours = database.connector.label.replace('SQLite at ', '');

  function checkFile(file: string | null | undefined): void {
    const theirs = file || ':memory:';
    if (theirs !== ours && realPath(theirs) !== realPath(ours))
      throw otherDatabase(`the allocator is on ${show(ours)} and tx on ${show(theirs)}`);
  }

  return {
    async read(name) {
      // A write, which waits for the lock. After a read, SQLite would refuse to wait.
      const touch = `UPDATE ${table} SET revision = revision WHERE name = ${text(name)}`;
      const [revision, definitions, file] = await returning(tx, touch, `revision, definitions, ${FILE}`).catch(
        (error: unknown) => (mentions(error, /no such table/) ? [] : Promise.reject(error)),
      );
      if (!definitions) return undefined;
      checkFile(file);
      return { name, revision: Number(revision), definitions };
    },
    async insert({ name, revision, definitions }) {
      checkFile((await tx.select('PRAGMA database_list'))[0]?.[2]);
      for (const statement of createSeriesTables(database.dialect, tables)) await tx.run(statement);
      await tx.run(
        `INSERT INTO ${table} (name, revision, definitions) VALUES (${text(name)}, ${revision}, ${text(definitions)}) ON CONFLICT DO NOTHING`,
      );
    },
  };
}
