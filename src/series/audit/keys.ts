import { MAX_PAGE_SIZE } from '../../limits.js';
import type { Row } from '../../stores/sql/dialect.js';
import { onFault } from '../../stores/sql/faults.js';
import { raw, type Sql, sql } from '../../stores/sql/fragment.js';
import type { CounterAudit } from '../contract.js';
import { ownerOf } from '../keys/records.js';
import { hasLockingReads, skippingLocked } from '../locking-reads.js';
import type { OwnSeries } from '../open-series.js';
import { note } from './number-set.js';

export interface Incomplete {
  counter: CounterAudit;
  isMissing(n: number): boolean;
}

/** Adds to each counter the keys that hold its missing numbers. An account with no right to the keys gets none. */
export async function nameKeys(series: OwnSeries, incomplete: Incomplete[], signal?: AbortSignal): Promise<void> {
  const { name, context } = series;
  const { sql: place } = context;
  if (!place || incomplete.length === 0) return;
  const { asText, limit } = place.database.dialect;
  const cells = raw(`request_key, ${asText('first_n')}, ${asText('how_many')}, in_period`);
  const page = (where: Sql, size: number): Promise<Row[]> => {
    const query = (hint: Sql): Sql => sql`SELECT ${cells} FROM ${raw(place.tables.keys.quoted)}${hint}
      WHERE ${where} AND first_n IS NOT NULL ORDER BY series_scope, request_key ${raw(limit(size))}`;
    return series
      .call('read the keys of', signal, (deadline) =>
        place.selectIfAny(deadline, hasLockingReads(place) ? skippingLocked(query) : query(raw(''))),
      )
      .catch(onFault('denied', () => []));
  };
  if ((await page(sql`series_scope >= ${ownerOf(name)} AND series_scope < ${`${name}}`}`, 1)).length === 0) return;

  const byScope = new Map<string | undefined, Map<string | undefined, Incomplete>>();
  for (const one of incomplete)
    byScope.set(one.counter.scope, (byScope.get(one.counter.scope) ?? new Map()).set(one.counter.period, one));
  for (const [scope, periods] of byScope) {
    const own = sql`series_scope = ${ownerOf(name, scope)}`;
    for (let where: Sql | undefined = own; where; ) {
      const rows = await page(where, MAX_PAGE_SIZE);
      for (const [key, first, count, period] of rows) {
        const { counter, isMissing } = periods.get(period ?? undefined) ?? {};
        for (let n = Number(first); counter && n < Number(first) + Number(count); n++) {
          if (!isMissing?.(n)) continue;
          counter.keys ??= { count: 0, examples: [] };
          note(counter.keys, { n, key: key ?? '' });
        }
      }
      where = rows.length === MAX_PAGE_SIZE ? sql`${own} AND request_key > ${rows.at(-1)?.[0] ?? ''}` : undefined;
    }
  }
  for (const { counter } of incomplete) counter.keys?.examples.sort((a, b) => a.n - b.n);
}
