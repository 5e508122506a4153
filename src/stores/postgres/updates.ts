import type { Update } from '../sql/dialect.js';
import { raw, type Sql, sql } from '../sql/fragment.js';
import type { PreparedCall } from './prepared-query.js';

export function updateStatement({ table, key, guard, assignment, returning }: Update): Sql {
  return sql`UPDATE ${raw(table)} SET ${assignment} WHERE ${key} AND ${guard} RETURNING ${raw(returning.join(', '))}`;
}

/** One connection's prepared statements. Their commits are durable by the settings of its session. */
export class PreparedUpdates {
  readonly #names = new Map<string, string>();
  readonly #calls = new WeakMap<Update, PreparedCall>();

  callFor(update: Update): PreparedCall {
    const repeated = this.#calls.get(update);
    if (repeated) return repeated;
    const values: string[] = [];
    const text = updateStatement(update).render(
      (value) => `$${values.push(String(value))}${typeof value === 'bigint' ? '::bigint' : ''}`,
    );
    const call = { name: this.#names.get(text) ?? `idframe${this.#names.size}`, text, values };
    this.#names.set(text, call.name);
    this.#calls.set(update, call);
    return call;
  }
}
