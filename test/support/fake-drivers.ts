import { EventEmitter } from 'node:events';
import type { config, IResult, ISqlType, Request } from 'mssql';
import type { BindParameter, ConnectionAttributes, ExecuteOptions, Result } from 'oracledb';
import type { MssqlConnection } from '../../src/stores/mssql/session.js';
import type { OracleConnection } from '../../src/stores/oracle/session.js';

export interface Sent {
  text: string;
  binds: { type: unknown; value: unknown }[];
  options?: ExecuteOptions;
}

type Cells = (string | null)[][];

/** What the fake drivers were sent, and what they answer. They run no SQL: each test scripts the rows. */
export const wire = {
  sent: [] as Sent[],
  configs: [] as (config | ConnectionAttributes)[],
  closed: 0,
  loginError: undefined as Error | undefined,
  answer: (_text: string): Cells | Promise<Cells> => [],
};

function connect(options: config | ConnectionAttributes): void {
  wire.configs.push(options);
  if (wire.loginError) throw wire.loginError;
}

export class FakeMssqlPool extends EventEmitter implements Pick<MssqlConnection, 'request' | 'close'> {
  readonly #config: config;

  constructor(options: config) {
    super();
    this.#config = options;
  }

  async connect(): Promise<void> {
    connect(this.#config);
  }

  request(): Request {
    const binds: Sent['binds'] = [];
    const request = {
      arrayRowMode: false,
      input: (_name: string, type: ISqlType, value: unknown) => binds.push({ type: type.type ?? type, value }),
      cancel: () => {},
      async query(text: string): Promise<Pick<IResult<unknown[]>, 'recordsets'>> {
        if (!request.arrayRowMode) throw new Error('Rows would come as objects.');
        wire.sent.push({ text, binds });
        return { recordsets: [[['from a trigger']], await wire.answer(text)] as never };
      },
    };
    return request as unknown as Request;
  }

  async close(): Promise<void> {
    wire.closed++;
  }
}

export async function fakeOracleConnection(attributes: ConnectionAttributes): Promise<OracleConnection> {
  connect(attributes);
  async function execute(
    text: string,
    named: Record<string, BindParameter>,
    options: ExecuteOptions,
  ): Promise<Result<unknown>> {
    const placeholders = new Set(text.match(/(?<=:)(in|out)\d+/g));
    if ([...placeholders].sort().join() !== Object.keys(named).sort().join())
      throw new Error('NJS-098: binds do not match');
    const inputs = Object.entries(named).filter(([name]) => name.startsWith('in'));
    wire.sent.push({ text, binds: inputs.map(([, { type, val }]) => ({ type, value: val })), options });
    const rows = await wire.answer(text);
    const cells = text.includes('SQL%ROWCOUNT') ? [String(rows.length), ...(rows[0] ?? [])] : (rows[0] ?? []);
    return { rows, outBinds: Object.fromEntries(cells.map((cell, index) => [`out${index}`, cell])) };
  }
  const close = async (): Promise<void> => void wire.closed++;
  return { execute: execute as OracleConnection['execute'], close, isHealthy: () => true };
}
