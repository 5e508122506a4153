import { type Foreign, isFunction } from './transaction.js';

// No database can tell a statement which transaction it was meant for: once a connection has been rolled back and lent
// out again, a late one lands in a stranger's. So the connection is watched for the statements that end a transaction.

/** How many transactions, and how many transactions and savepoints together, have been ended on one connection. */
export interface Endings {
  transactions: number;
  all: number;
}

/** It sees all of the application's SQL, so a comment can be matched in one way only: there is nothing to backtrack. */
const ENDS =
  /^\s*(?:(?:\/\*[^*]*\*+(?:[^*/][^*]*\*+)*\/|--.*\n)\s*)*(?:rollback|commit|abort|end)\b(\s+(?:work\s+|transaction\s+)?to\b)?/i;

/** Registered symbols, so that the ESM and CommonJS copies of this library share them. */
const ENDINGS = Symbol.for('idframe.endings');
const WATCHED = Symbol.for('idframe.watched');
const IS_OVER = Symbol.for('idframe.isOver');

function hide(owner: object, key: PropertyKey, value: unknown): void {
  Reflect.defineProperty(owner, key, { value, writable: true, configurable: true });
}

function endingsOf(connection: Foreign): Endings & { wrappers: WeakSet<object> } {
  // Not read as a property: a proxy may send reads to another object than writes.
  const held = Object.getOwnPropertyDescriptor(connection, ENDINGS)?.value;
  if (held) return held;
  const endings = { transactions: 0, all: 0, wrappers: new WeakSet() };
  hide(connection, ENDINGS, endings);
  return endings;
}

function count(connection: Foreign, text: unknown): void {
  const match = typeof text === 'string' && ENDS.exec(text);
  if (!match) return;
  const endings = endingsOf(connection);
  endings.all++;
  if (!match[1]) endings.transactions++;
}

/** For postgres.js, where a query sends itself, to the handler of its transaction. Counts for all handlers from now on. */
export function watchQueries(query: Foreign): Endings {
  const prototype = Object.getPrototypeOf(query);
  const { handle } = prototype;
  if (isFunction(handle) && !Object.hasOwn(prototype, WATCHED)) {
    hide(prototype, WATCHED, true);
    hide(prototype, 'handle', function (this: Foreign, ...args: unknown[]): unknown {
      if (!this.executed && this.handler) count(this.handler, this.strings?.[0]);
      return handle.apply(this, args);
    });
  }
  return endingsOf(query.handler);
}

/**
 * Counts from now on. Each method is one that sends SQL, or whose name begins with commit or rollback. One that the
 * application has replaced since, as a pool may at each checkout, is wrapped anew.
 */
export function watch(connection: Foreign, ...methods: string[]): Endings {
  const endings = endingsOf(connection);
  for (const method of methods) {
    // Not read as a property: a proxy around the connection may give a new function each time.
    const own = Object.getOwnPropertyDescriptor(connection, method)?.value;
    if (!isFunction(connection[method]) || endings.wrappers.has(own)) continue;
    const isEnding = /^(commit|rollback)/.test(method);
    // A proxy, so that a spy keeps its properties.
    const wrapper = new Proxy(own ?? connection[method], {
      apply(original, self, args): unknown {
        count(connection, isEnding ? 'commit' : (args[0]?.sql ?? args[0]?.text ?? args[0]));
        // Looked up each time, since a tracer may wrap the prototype's later.
        return Reflect.apply(own ?? Object.getPrototypeOf(connection)[method] ?? original, self, args);
      },
    });
    endings.wrappers.add(wrapper);
    hide(connection, method, wrapper);
  }
  return endings;
}

/** For a connection that serves one transaction after another: whether the one that it has now has ended since. */
export function hasEndedSince(endings: Endings): () => boolean {
  const { all } = endings;
  return () => endings.all !== all;
}

/** The same for an object that stands for one transaction, but that its ORM lets run on afterwards. */
export function hasEnded(tx: Foreign, endings: Endings | undefined): () => boolean {
  // For one that began before `watchTransactions` was first called, this is all that can be known.
  if (endings && !Object.hasOwn(tx, IS_OVER)) {
    const { transactions } = endings;
    hide(tx, IS_OVER, () => endings.transactions !== transactions);
  }
  const sinceCall = endings && hasEndedSince(endings);
  return () => Boolean(tx[IS_OVER]?.() || sinceCall?.());
}

/** Marks each transaction that `owner[method](work)` begins from now on as over, as soon as its work is. */
export function watchTransactions(owner: Foreign, method: string): void {
  if (!isFunction(owner?.[method]) || Object.hasOwn(owner, WATCHED)) return;
  const original = owner[method];
  hide(owner, WATCHED, true);
  hide(owner, method, function (this: unknown, work: Foreign, ...rest: unknown[]): unknown {
    const watched = async (tx: object): Promise<unknown> => {
      let isOver = false;
      hide(tx, IS_OVER, () => isOver);
      try {
        return await work(tx);
      } finally {
        isOver = true;
      }
    };
    return original.call(this, watched, ...rest);
  });
}
