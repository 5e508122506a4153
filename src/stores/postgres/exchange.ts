import type { Client, CustomTypesConfig, QueryArrayConfig, QueryArrayResult } from 'pg';
import type { Row } from '../sql/dialect.js';

/** Of the last statement. */
export interface Answer {
  rows: Row[];
  rowCount: number | null;
}

export interface PreparedCall {
  name: string;
  text: string;
  values: string[];
}

const asSent = (cell: string): string => cell;
/** Keeps cells out of reach of type parsers that the application may have set for all connections. */
const types = { getTypeParser: () => asSent } as CustomTypesConfig;

/** One round trip, which resolves once its transaction has committed. An ordinary query, since tracers know no other. */
export function send(client: Client, request: string | PreparedCall): Promise<Answer> {
  // A new object each time: pg and the tracers write into it.
  const query: QueryArrayConfig =
    typeof request === 'string'
      ? { text: request, rowMode: 'array', types }
      : { name: request.name, text: request.text, values: request.values, rowMode: 'array', types };
  return new Promise((resolve, reject) => {
    client.query(query, (error: Error | null, result: QueryArrayResult | QueryArrayResult[]) => {
      if (error) reject(error);
      else resolve(Array.isArray(result) ? (result.at(-1) as Answer) : result);
    });
  });
}

/** The same for a text of several statements, with the answer of each. */
export function sendScript(client: Client, text: string): Promise<Answer[]> {
  return new Promise((resolve, reject) => {
    const query: QueryArrayConfig = { text, rowMode: 'array', types };
    client.query(query, (error: Error | null, result: Answer | Answer[]) =>
      error ? reject(error) : resolve([result].flat()),
    );
  });
}
