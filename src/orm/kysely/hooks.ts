import type { CompiledQuery, OperationNode, QueryResult } from 'kysely';
import type { Hooks } from '../internals/kysely.js';
import { type InsertFacts, PendingKey } from '../internals/kysely-placeholders.js';
import { slotsIn, takeKeys } from '../keys.js';
import type { Held } from '../tables/flavour.js';
import type { TableReader } from '../tables/reader.js';
import { keysAfterWrite } from '../tables/stored-keys.js';

function asInsertId(key: unknown): bigint | undefined {
  return /^-?\d+$/.test(String(key)) ? BigInt(String(key)) : undefined;
}

export class KyselyKeys implements Hooks {
  readonly facts = new WeakMap<OperationNode, InsertFacts>();
  readonly #reader: TableReader;

  constructor(reader: TableReader) {
    this.#reader = reader;
  }

  /** Turns placeholders into keys. */
  async before(query: CompiledQuery, held: Held): Promise<CompiledQuery> {
    const places = new Map<PendingKey, number[]>();
    query.parameters.forEach((parameter, index) => {
      if (!(parameter instanceof PendingKey)) return;
      const indexes = places.get(parameter);
      if (indexes) indexes.push(index);
      else places.set(parameter, [index]);
    });
    if (places.size === 0) return query;
    const parameters = [...query.parameters];
    for (const [pending, indexes] of places) {
      const ids = await this.#draw(pending, indexes.length, held);
      indexes.forEach((index, order) => {
        parameters[index] = ids[order];
      });
    }
    return { ...query, parameters };
  }

  async #draw({ spec, place, given }: PendingKey, count: number, held: Held): Promise<readonly unknown[]> {
    if (!given) {
      await this.#reader.admit(spec.source, place, held);
      return this.#reader.lending(held, () => takeKeys(spec.source, count));
    }
    const rows = Array.from({ length: count + given.length }, (_, at) => ({ id: given[at - count] }));
    await this.#reader.fill(slotsIn(rows, { source: spec.source, key: 'id', place }, true), held);
    return rows.slice(0, count).map(({ id }) => id);
  }

  /** MySQL reports the first key that it made, and SQLite the last row's. Here one says nothing, and the other a rowid. */
  async after<Row>(
    query: CompiledQuery,
    sent: CompiledQuery,
    result: QueryResult<Row>,
    held: Held,
  ): Promise<QueryResult<Row>> {
    const { flavour } = this.#reader.access;
    const facts = flavour === 'mysql' || flavour === 'sqlite' ? this.facts.get(query.query) : undefined;
    if (!flavour || !facts || result.rows.length > 0) return result;
    const { pending, lastKey, mayMeetRows } = facts;
    const drawn = sent.parameters.filter((_, index) => query.parameters[index] === pending);
    const given = lastKey === pending || lastKey === undefined ? [] : [lastKey];
    let candidates = flavour === 'mysql' ? [...drawn, ...given] : [...given, ...drawn.toReversed()];
    if (mayMeetRows) {
      const inTransaction = held.commitsEach ? undefined : pending.spec.source;
      const stored = await keysAfterWrite({
        flavour,
        place: pending.place,
        run: held,
        keys: candidates,
        inTransaction,
        areGiven: drawn.length === 0,
      });
      candidates = result.numAffectedRows === 0n ? [] : candidates.filter((key) => stored?.has(String(key)));
    }
    return { ...result, insertId: asInsertId(candidates[0]) ?? (flavour === 'mysql' ? result.insertId : undefined) };
  }
}
