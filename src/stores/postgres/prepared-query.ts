import type { Connection, CustomTypesConfig, Submittable } from 'pg';
import type { Row } from '../sql/dialect.js';

export interface PreparedCall {
  name: string;
  text: string;
  values: string[];
}

const asSent = (cell: string): string => cell;
/** Keeps cells out of reach of type parsers that the application may have set for all connections. */
export const AS_TEXT = { getTypeParser: () => asSent } as CustomTypesConfig;

/**
 * A reservation, without the description of its columns and the result objects that pg would make of them.
 * To a tracer it is an ordinary query with a callback, and a plain copy of its fields is one.
 */
export class PreparedQuery implements Submittable {
  name: string;
  text: string;
  values: string[];
  readonly rowMode = 'array';
  readonly types = AS_TEXT;
  /** Set by pg, and wrapped by tracers. */
  callback: ((error: Error | null, result?: object) => void) | undefined;
  readonly #rows: Row[] = [];

  constructor({ name, text, values }: PreparedCall) {
    this.name = name;
    this.text = text;
    this.values = values;
  }

  submit(connection: Connection): void {
    const { name, text, values } = this;
    const { parsedStatements } = connection as Connection & { parsedStatements: Record<string, string> };
    connection.stream.cork?.();
    if (parsedStatements[name] === undefined) connection.parse({ name, text, types: [] }, true);
    connection.bind({ statement: name, values }, true);
    connection.execute({}, true);
    connection.sync();
    connection.stream.uncork?.();
  }

  handleDataRow({ fields }: { fields: Row }): void {
    this.#rows.push(fields);
  }

  handleCommandComplete(): void {}

  /** Only now has the transaction committed: rows come before a commit that may still fail. */
  handleReadyForQuery(): void {
    this.callback?.(null, { command: 'UPDATE', rows: this.#rows, rowCount: this.#rows.length });
  }

  handleError(error: Error): void {
    this.callback?.(error);
  }
}
