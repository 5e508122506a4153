import type { Access } from '../tables/connections.js';
import { type ColumnPlace, type Flavour, flavourOf, type RunSql } from '../tables/flavour.js';
import { ensureMark, requireParts, wrapOnce } from './patch.js';

export type Args = Record<string, unknown>;
export type Models = Record<string, { dbName?: string | null; fields: Field[] }>;

export interface Field {
  name: string;
  kind: string;
  type: string;
  dbName?: string | null;
}

/** What Prisma hands from one extension to the next, and at last to its engine. */
export interface Request {
  args?: Args;
  /** A batch's requests share its `lock`, and each has its `index`. */
  transaction?: { kind: string; lock?: object; index?: number };
  [LAST_LOOK]?: (request: Request) => Promise<void>;
}

export interface Operation {
  model: string;
  operation: string;
  args: Args;
  __internalParams: Request;
  query(args: Args, request: Request): Promise<unknown>;
}

type Rows = Promise<object[]>;

interface BareClient {
  $queryRawUnsafe(sql: string): Rows & { requestTransaction(transaction: unknown): Rows };
  _request(request: Request): Promise<Args>;
  _executeRequest(request: Request): Promise<unknown>;
}

interface Adapter {
  getConnectionInfo?(): { schemaName?: string };
  dispose(): Promise<void>;
}

/** A relation whose foreign key is in the model that declares it. */
export interface Parent {
  name: string;
  model: string;
  fields: string[];
  references: string[];
}

interface Client {
  _clientVersion?: string;
  _activeProvider: string;
  _runtimeDataModel: { models: Models };
  _engineConfig: {
    inlineSchema: string;
    adapter?: { options?: { schema?: string }; connect(): Promise<Adapter> };
    /** These two are for the native engine. */
    overrideDatasources?: Record<string, { url?: string }>;
    inlineDatasources?: Record<string, { url?: { value?: string; fromEnvVar?: string } }>;
  };
  _originalClient: BareClient;
}

/** Marks a request whose arguments the plugin wants to see again, after all later extensions have had their say. */
export const LAST_LOOK: unique symbol = Symbol.for('idframe.prisma.lastLook');

/** What a Prisma client knows of itself and does not publish. */
export class PrismaInternals {
  readonly models: Models;
  readonly flavour: Flavour | undefined;
  readonly #client: Client;

  constructor(unknownClient: unknown) {
    const client = unknownClient as Client;
    const parts = {
      'run-time data model': client._runtimeDataModel?.models,
      'schema text': typeof client._engineConfig?.inlineSchema === 'string',
      _executeRequest: client._originalClient?._executeRequest,
    };
    requireParts('@prisma/client', parts, client._clientVersion);
    this.#client = client;
    this.models = client._runtimeDataModel.models;
    this.flavour = flavourOf(client._activeProvider);
    wrapOnce(client._originalClient, '_executeRequest', (execute) => {
      return function (this: BareClient, request: Request): Promise<unknown> {
        const look = request[LAST_LOOK];
        return look ? look(request).then(() => execute.call(this, request)) : execute.call(this, request);
      };
    });
  }

  /** One for all extended copies of a client, which an application may make for each request. */
  shared<T>(make: () => T): T {
    return ensureMark(this.#client._originalClient, 'idframe.prisma', make);
  }

  /** Through the pool, past every extension. */
  readonly pooled: RunSql = (text) => this.#client._originalClient.$queryRawUnsafe(text);

  /** A batch transaction holds no connection until all of its requests are ready. */
  heldBy({ transaction }: Request): RunSql | undefined {
    if (transaction?.kind !== 'itx') return undefined;
    return (text) => this.#client._originalClient.$queryRawUnsafe(text).requestTransaction(transaction);
  }

  placeOf(model: string, field: Field): ColumnPlace {
    const { adapter } = this.#client._engineConfig;
    // A driver adapter writes `public` whatever the search path says.
    const usual = this.flavour === 'postgres' && adapter ? (adapter.options?.schema ?? 'public') : undefined;
    return {
      schema: /@@schema\(\s*"([^"]+)"/.exec(this.#textOf(model))?.[1] ?? usual,
      table: this.models[model]?.dbName ?? model,
      column: field.dbName ?? field.name,
    };
  }

  /** On SQL Server the schema is a setting of the connection, which raw SQL does not follow. */
  get locate(): Access['locate'] {
    if (this.flavour !== 'mssql') return undefined;
    let schema: string | undefined;
    return async (place) => {
      schema ??= (await this.#configuredSchema()) ?? 'dbo';
      return { ...place, schema: place.schema ?? schema };
    };
  }

  /** The model's parents, if its key is a lone `Int` id with `autoincrement()`. Prisma takes that only beside foreign keys. */
  parentsBarringKey(model: string, key: string): Parent[] {
    const lines = this.#textOf(model).split('\n');
    const lineOf = (field: string): string => lines.find((line) => line.trim().split(/\s/)[0] === field) ?? '';
    const declared = lineOf(key).split('//')[0] ?? '';
    const isId =
      /@id\b/.test(declared) || lines.some((line) => /^\s*@@id\(.*?\[\s*(\w+)[^,]*?\]/.exec(line)?.[1] === key);
    if (!isId || !/^\s*\w+\s+Int\s.*@default\(\s*autoincrement\(/.test(declared)) return [];
    return (this.models[model]?.fields ?? []).flatMap(({ name, kind, type }) => {
      const list = (label: string): string[] | undefined =>
        new RegExp(`\\b${label}\\s*:\\s*\\[(.*?)\\]`)
          .exec(lineOf(name))?.[1]
          ?.split(',')
          .map((field) => field.trim());
      const [fields, references] = [list('fields'), list('references')];
      return kind === 'object' && fields && references ? [{ name, model: type, fields, references }] : [];
    });
  }

  /** Past every extension, as Prisma's own `connect` does. */
  findUnique({ transaction }: Request, model: string, args: Args): Promise<Args> {
    const action = 'findUniqueOrThrow';
    const request = { model, action, args, clientMethod: action, dataPath: [] };
    return this.#client._originalClient._request(transaction?.kind === 'itx' ? { ...request, transaction } : request);
  }

  async #configuredSchema(): Promise<string | undefined> {
    const { adapter, overrideDatasources = {}, inlineDatasources = {} } = this.#client._engineConfig;
    if (adapter) {
      // It keeps its options private, and tells them only once connected.
      const connected = await adapter.connect();
      const schema = connected.getConnectionInfo?.().schemaName;
      await connected.dispose();
      return schema;
    }
    const inline = Object.values(inlineDatasources)[0]?.url;
    const url = Object.values(overrideDatasources)[0]?.url ?? inline?.value ?? process.env[inline?.fromEnvVar ?? ''];
    return /;\s*schema\s*=\s*\{?([^;}]+)/i.exec(url ?? '')?.[1];
  }

  #textOf(model: string): string {
    const text = this.#client._engineConfig.inlineSchema.replace(/^\s*\/\/.*$/gm, '');
    return new RegExp(`^\\s*model\\s+${model}\\s*\\{.*?^\\s*\\}`, 'ms').exec(text)?.[0] ?? '';
  }
}

/** `Prisma.skip` leaves a field out. */
export function isSkip(value: object): boolean {
  return typeof (value as { ifUndefined?: unknown }).ifUndefined === 'function';
}
