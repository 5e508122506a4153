import { createRequire } from 'node:module';
import { expect, onTestFinished } from 'vitest';
import { syntaxErrors } from '../support/grammars.js';
import { DONE, errorToken, FAILED, hex, LOGGED_IN, LOGIN, tdsServer } from '../support/tds-stub.js';

// In place of SQL Server and Oracle: the real drivers run, and what they would send is noted. No SQL runs here. A
// statement finds no rows, unless the test answers it.

type Rows = Record<string, string | number | null>[];

export interface Recorder {
  url: string;
  /** Statements, and BEGIN, SAVEPOINT, COMMIT and ROLLBACK where the driver has calls for those. */
  sent: string[];
  /** The last whose pattern matches gives the rows, or the server's error. */
  answers: [RegExp, Rows | Error | ((text: string) => Rows | Error)][];
  /** Oracle's connect strings. */
  connectedTo: string[];
}

function record({ sent, answers }: Recorder, text: string): Rows | Error {
  sent.push(text);
  const [, answer = []] = answers.findLast(([pattern]) => pattern.test(text)) ?? [];
  return typeof answer === 'function' ? answer(text) : answer;
}

const [BATCH, RPC, TRANSACTION] = [0x01, 0x03, 0x0e];
const uint16 = (value: number) => Buffer.from([value & 255, value >> 8]);
const utf16 = (text: string) => Buffer.from(text, 'utf16le');
const BEGUN = hex('e3 0b00 08 08 0100000000000000 00');
const ended = (kind: string) => hex(`e3 0b00 ${kind} 00 08 0100000000000000`);

/** The first parameter of sp_executesql. A long one comes in chunks. */
function statementOf(rpc: Buffer): string {
  const type = 6 + 1 + 2 * rpc[6] + 1;
  const at = type + 8;
  if (rpc.readUInt16LE(type + 1) !== 0xffff) return rpc.toString('utf16le', at + 2, at + 2 + rpc.readUInt16LE(at));
  const chunks = [];
  for (let next = at + 8; rpc.readUInt32LE(next) > 0; next += 4 + rpc.readUInt32LE(next))
    chunks.push(rpc.subarray(next + 4, next + 4 + rpc.readUInt32LE(next)));
  return Buffer.concat(chunks).toString('utf16le');
}

/** Numbers go as INT, and all else as NVARCHAR. */
function rowTokens(rows: Rows, isQuery: boolean): Buffer[] {
  if (rows.length === 0 && !isQuery) return [];
  const columns = Object.entries(rows[0] ?? { none: '' }).map(([name, value]) => {
    const type = hex(typeof value === 'number' ? '26 04' : 'e7 401f 0904d00034');
    return Buffer.concat([hex('00000000 0100'), type, Buffer.from([name.length]), utf16(name)]);
  });
  const cell = (value) => {
    if (value === null) return hex('ffff');
    if (typeof value === 'number') return Buffer.concat([hex('04'), Buffer.from(Int32Array.of(value).buffer)]);
    return Buffer.concat([uint16(2 * value.length), utf16(value)]);
  };
  return [
    hex('81'),
    uint16(columns.length),
    ...columns,
    ...rows.flatMap((row) => [hex('d1'), ...Object.values(row).map(cell)]),
  ];
}

async function mssql(recorder: Recorder): Promise<string> {
  function answer(type: number, message: Buffer): Buffer {
    if (type === LOGIN) return LOGGED_IN;
    if (![BATCH, RPC, TRANSACTION].includes(type)) return DONE;
    const body = message.subarray(message.readUInt32LE(0));
    if (type === TRANSACTION) {
      const isNamed = body[2] > 0 && body[0] === 8;
      const [word, change] = {
        5: ['BEGIN', BEGUN],
        7: ['COMMIT', ended('09')],
        8: ['ROLLBACK', ended('0a')],
        9: ['SAVEPOINT'],
      }[body[0]];
      recorder.sent.push(word);
      return Buffer.concat(change && !isNamed ? [change, DONE] : [DONE]);
    }
    const text = type === BATCH ? body.toString('utf16le') : statementOf(body);
    // The driver's own set-up of a session, and its test of one.
    if (/^(set ansi_nulls|SELECT 1;?$)/i.test(text)) return DONE;
    const rows = record(recorder, text);
    if (rows instanceof Error) return Buffer.concat([errorToken([rows.number, 14, rows.message]), FAILED]);
    const counted = Buffer.concat([hex('ff 1100 c100'), uint16(rows.length), hex('000000000000')]);
    return Buffer.concat([...rowTokens(rows, /(^|;)\s*(SELECT|IF EXISTS)/im.test(text)), counted, DONE]);
  }
  // The ORMs go no further without the row that they asked for.
  const outputOf = (text) =>
    [...text.matchAll(/INSERTED\]?\.[["](\w+)/gi)].map(([, name]) => [name, name === 'id' ? 7 : null]);
  recorder.answers.push([/OUTPUT \[?INSERTED\]?\.[["]/i, (text) => [Object.fromEntries(outputOf(text))]]);
  recorder.answers.push([
    /^SELECT .* FROM \[dbo\]\.\[orders\] WHERE .*\[id\] = @P/,
    [{ id: 7, name: null, note: null, parent_id: null }],
  ]);
  // What they ask as they start.
  recorder.answers.push([/transaction_isolation_level/, [{ level: 2 }]]);
  recorder.answers.push([/SERVERPROPERTY\('ProductVersion'\)|@@VERSION/i, [{ version: '16.0.1000.6' }]]);
  recorder.answers.push([/SELECT (DB|SCHEMA)_NAME\(\) AS/, [{ db_name: 'shop', schema_name: 'dbo' }]]);
  return (await tdsServer(answer)).url;
}

/** The driver's own `Connection` checks the binds and applies the defaults. */
function oracle(recorder: Recorder): string {
  const oracledb = createRequire(import.meta.url)('oracledb');
  const withCallback =
    (work) =>
    (...args) => {
      const callback = typeof args.at(-1) === 'function' && args.pop();
      return callback ? void work(...args).then((result) => callback(null, result), callback) : work(...args);
    };

  async function connect({ connectString }) {
    recorder.connectedTo.push(connectString);
    const connection = new oracledb.Connection();
    let isInTransaction = false;
    const end = async (word: string) => {
      if (isInTransaction) recorder.sent.push(word);
      isInTransaction = false;
    };
    async function run(text: string, binds, options, rowsAffected: number) {
      connection._addDefaultsToExecOpts(options);
      const rows = record(recorder, text);
      if (rows instanceof Error) throw rows;
      isInTransaction ||= !/^\s*(select|alter)/i.test(text) || /FOR UPDATE/.test(text);
      if (CONTROL.test(text)) isInTransaction = false;
      if (options.autoCommit || /COMMIT WRITE/.test(text)) await end('COMMIT');
      const shaped = options.outFormat === oracledb.OUT_FORMAT_OBJECT ? rows : rows.map(Object.values);
      if (options.resultSet)
        return {
          resultSet: { getRows: withCallback(async () => shaped.splice(0)), close: withCallback(async () => {}) },
        };
      if (/^\s*select/i.test(text)) return { rows: [...shaped] };
      const outs = binds.filter(({ dir }) => dir === oracledb.BIND_OUT);
      const outBinds = outs[0]?.name ? Object.fromEntries(outs.map(({ name }) => [name, '1'])) : outs.map(() => [null]);
      return outs.length > 0 ? { rowsAffected, outBinds } : { rowsAffected };
    }
    const methods = {
      execute: async (text, binds = [], options = {}) =>
        run(text, await connection._processExecuteBinds(binds), connection._verifyExecOpts(options, false), 1),
      async executeMany(text, rows, given = {}) {
        const options = connection._verifyExecOpts(given, true);
        await connection._processExecuteManyBinds(rows, options.bindDefs);
        return run(text, [], options, rows.length);
      },
      commit: () => end('COMMIT'),
      rollback: () => end('ROLLBACK'),
      close: () => end('ROLLBACK'),
      release: () => end('ROLLBACK'),
    };
    for (const [name, work] of Object.entries(methods)) connection[name] = withCallback(work);
    connection._impl = {
      getTransactionInProgress: () => isInTransaction,
      getOracleServerVersionString: () => '23.9.0.25.7',
      isHealthy: () => true,
      setCallTimeout() {},
    };
    return connection;
  }

  const { getConnection, createPool } = oracledb;
  onTestFinished(() => void Object.assign(oracledb, { getConnection, createPool }));
  oracledb.getConnection = withCallback(connect);
  oracledb.createPool = withCallback(async (options) => ({
    getConnection: withCallback(() => connect(options)),
    close: withCallback(async () => {}),
  }));
  recorder.answers.push([
    /SELECT SYS_CONTEXT\('USERENV','(DB_NAME|CURRENT_SCHEMA)'\)/,
    [{ db_name: 'FREE', schema_name: 'APP' }],
  ]);
  recorder.answers.push([/PRODUCT_COMPONENT_VERSION/i, [{ VERSION_FULL: '23.9.0.25.7' }]]);
  return 'oracle://app:s3cret@127.0.0.1:1/shop';
}

/** Lasts until the test ends. */
export async function recorderFor(database: string): Promise<Recorder> {
  const recorder = { url: '', sent: [], answers: [], connectedTo: [] };
  recorder.url = await { mssql, oracle }[database](recorder);
  return recorder;
}

const CONTROL = /^(BEGIN|SAVEPOINT|COMMIT|ROLLBACK)$/;
const verdicts = new Map<string, string[]>();

/** What the database's grammar finds wrong. */
export function faultsIn(database: string, sent: string[]): string[] {
  const statements = sent.filter((text) => !CONTROL.test(text));
  return statements.flatMap((text) => {
    const shape = database + text.replace(/\d+/g, '0');
    if (!verdicts.has(shape)) verdicts.set(shape, syntaxErrors[database](text.trim().replace(/;?$/, ';')));
    return verdicts.get(shape).map((error) => `${error} in ${text.slice(0, 400)}`);
  });
}

/** The writes, and where transactions end. */
export function writesIn(sent: string[]): string[] {
  const words = sent.map(
    (text) => /^(?:COMMIT|ROLLBACK(?: TO)?)\b|\b(?:INSERT|UPDATE(?= [^.]* SET)|MERGE)\b/is.exec(text)?.[0],
  );
  return words.filter(Boolean).map((word) => word.toUpperCase());
}

export function expectGrammatical(database: string, { sent }: Recorder): void {
  expect([sent.length > 0, faultsIn(database, sent)]).toEqual([true, []]);
}
