import { createAllocator } from 'idframe';
import { DataSource } from 'typeorm';
import { database, file, url } from './support.mjs';

/** Calls `work` with a data source that has made its tables, and an allocator. */
export async function withTypeorm(entities, work, settings = {}) {
  const place = database === 'sqlite' ? { type: 'better-sqlite3', database: file } : { type: database, url };
  const dataSource = await new DataSource({ ...place, entities, synchronize: true, ...settings }).initialize();
  const ids = createAllocator({ url: database === 'sqlite' ? 'sqlite:ids.db' : url });
  await work(dataSource, ids);
  await Promise.all([dataSource.destroy(), ids.close()]);
}
