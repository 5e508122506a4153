import type { Client, QueryArrayConfig } from 'pg';
import type { Row } from '../sql/dialect.js';
import { AS_TEXT, type PreparedCall, PreparedQuery } from './prepared-query.js';

/** One statement's. */
export interface Answer {
  rows: Row[];
  rowCount: number | null;
}

/** One round trip, which resolves once its transaction has committed. Always with a callback, which tracers rely on. */
export function send(client: Client, request: string | PreparedCall): Promise<Answer[]> {
  // A new object each time: pg and the tracers write into it.
  const query: QueryArrayConfig =
    typeof request === 'string' ? { text: request, rowMode: 'array', types: AS_TEXT } : new PreparedQuery(request);
  return new Promise((resolve, reject) => {
    client.query(query, (error: Error | null, result: Answer | Answer[]) => {
      if (error) reject(error);
      else resolve(Array.isArray(result) ? result : [result]);
    });
  });
}
