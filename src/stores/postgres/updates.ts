import type { Update } from '../sql/dialect.js';
import { raw, type Sql, sql } from '../sql/fragment.js';
import type { PreparedCall } from './exchange.js';
import { DURABLE_COMMIT } from './scripts.js';

export function updateStatement({ table, key, guard, assignment, returning }: Update): Sql {
  return sql`UPDATE ${raw(table)} SET ${assignment} WHERE ${key} AND ${guard} RETURNING ${raw(returning.join(', '))}`;
}

/** One connection's prepared statements. One that fails to parse takes the connection, and so this, with it. */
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
    const known = this.#names.get(text);
    const call = { name: known ?? `idframe${this.#names.size}`, text: undefined, values };
    this.#names.set(text, call.name);
    this.#calls.set(update, call);
    // The last result column makes the commit durable, so that this rests on no setting of the session.
    return known ? call : { ...call, text: `${text}, ${DURABLE_COMMIT}` };
  }
}
