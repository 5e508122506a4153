import { describe, expect, it } from 'vitest';
import { literal } from '../../src/series/gapless/literals.js';
import { transactionOf } from '../../src/series/gapless/recognise.js';
import { STATEMENTS } from '../../src/series/gapless/statements.js';
import { createKeysTable, createSeriesTables, seriesTables } from '../../src/series/tables.js';
import { DIALECTS, tableForScripts } from '../../src/stores/dialects.js';
import { syntaxErrors } from '../support/grammars.js';

/** Each has the methods by which the real driver's object is known, and runs no SQL. */
const FAKES = {
  mssql: (sent, n) => ({
    begin() {},
    request: () => ({ query: async (text) => sent.push(text) && { recordset: [{ n: String(n + 2) }] } }),
  }),
  oracle: (sent, n) => ({
    executeMany() {},
    async execute(text, _binds, { autoCommit }) {
      expect(autoCommit).toBe(false);
      sent.push(text);
      return text.startsWith('SELECT') ? { rows: [[String(n)]] } : {};
    },
  }),
};

describe.each(Object.keys(FAKES))('a gapless draw for %s', (name) => {
  it('is made of statements that an independent grammar accepts', async () => {
    const dialect = DIALECTS[name];
    const { advance, insert } = STATEMENTS[name];
    const tables = seriesTables(dialect, tableForScripts(dialect));
    const [table, counter] = [tables.counters.quoted, literal(name, "invoice|2026|O'Neil:😀")];
    const sent = [
      ...createSeriesTables(dialect, tables),
      createKeysTable(dialect, tables.keys.quoted),
      insert(table, counter, 1),
    ];
    const tx = transactionOf(FAKES[name](sent, 40), dialect);
    expect(await advance(tx, { table, key: `name = ${counter}`, count: 2, guard: 'next_value <= 998' })).toBe('42');
    // The write, in its own statement, refuses to run outside a transaction.
    expect(sent.at(-1)).toMatch(/(@@TRANCOUNT = 0|LOCAL_TRANSACTION_ID IS NULL).*no transaction is open.*UPDATE/s);
    expect(counter).not.toMatch(/:|''/);
    expect(sent.flatMap((text) => syntaxErrors[name](text.replace(/;?$/, ';')))).toEqual([]);
  });
});
