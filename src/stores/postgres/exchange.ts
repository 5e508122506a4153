import type { Connection, Submittable } from 'pg';
import type { Row } from '../sql/dialect.js';

export interface Answer {
  /** Of the last statement. */
  rows: Row[];
  /** Its command tag, such as `INSERT 0 1`. */
  tag: string;
}

export interface PreparedCall {
  name: string;
  /** Given until the server has parsed it. */
  text: string | undefined;
  values: string[];
}

/**
 * One round trip, through pg's interface for custom queries. Cells stay the text that the server sent, out of
 * reach of type parsers that the application may have set for all connections, and pg's result objects, which
 * cost more than the rest of a reservation, are never made.
 */
export class Exchange implements Submittable {
  readonly #request: string | PreparedCall;
  readonly #resolve: (answer: Answer) => void;
  readonly #reject: (error: Error) => void;
  /** Where pg has a `query_timeout`, it puts a function here that stops its timer. */
  callback: (() => void) | undefined;
  #rows: Row[] = [];
  #answer: Answer = { rows: [], tag: '' };

  constructor(request: string | PreparedCall, resolve: (answer: Answer) => void, reject: (error: Error) => void) {
    this.#request = request;
    this.#resolve = resolve;
    this.#reject = reject;
  }

  submit(connection: Connection): void {
    const request = this.#request;
    if (typeof request === 'string') {
      connection.query(request);
      return;
    }
    const { name, text, values } = request;
    connection.stream.cork();
    if (text !== undefined) connection.parse({ name, text, types: [] }, true);
    connection.bind({ statement: name, values }, true);
    connection.execute({}, true);
    connection.sync();
    connection.stream.uncork();
  }

  handleRowDescription(): void {}

  handleDataRow({ fields }: { fields: Row }): void {
    this.#rows.push(fields);
  }

  handleCommandComplete({ text }: { text: string }): void {
    this.#answer = { rows: this.#rows, tag: text };
    this.#rows = [];
  }

  /** Only now has the transaction committed: rows and tags come before a commit that may still fail. */
  handleReadyForQuery(): void {
    this.callback?.();
    this.#resolve(this.#answer);
  }

  handleError(error: Error): void {
    this.callback?.();
    this.#reject(error);
  }
}
