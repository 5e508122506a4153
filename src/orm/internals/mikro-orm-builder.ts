import type { EntityMetadata } from '@mikro-orm/core';
import type { Hooks, Result, Row, Write } from '../mikro-orm/types.js';
import { wrapOnce } from './patch.js';

interface Builder {
  context?: unknown;
  /** `metadata` in MikroORM 6, and `meta` in 7. */
  mainAlias: { metadata?: EntityMetadata; meta?: EntityMetadata };
  hasFlag(flag: string): boolean;
  getSchema?(alias: unknown): string | undefined;
  _schema?: string;
  insert(this: Builder, data: unknown): Builder;
  onConflict(this: Builder, ...args: unknown[]): Builder;
  merge(this: Builder, fields?: unknown): Builder;
  execute(this: Builder, ...args: unknown[]): Promise<Result>;
  [PENDING]?: Pending | undefined;
}

/** An insert that lacks keys. A builder is put together at once, and can be given them only when it runs. */
interface Pending {
  hooks: Hooks;
  meta: EntityMetadata;
  key: string;
  data: Row | Row[];
  /** Set by `onConflict`. */
  target?: unknown[];
}

const PENDING: unique symbol = Symbol('pending');

export function wrapQueryBuilder(
  em: object,
  models: EntityMetadata[],
  hooksOf: (meta: EntityMetadata) => Hooks | undefined,
): void {
  const sample = models.find(({ tableName, abstract, embeddable }) => tableName && !abstract && !embeddable);
  const made = sample && (em as { createQueryBuilder?(entity: unknown): Builder }).createQueryBuilder?.(sample.class);
  if (!made) return;
  const prototype: Builder = Object.getPrototypeOf(made);
  wrapOnce(prototype, 'insert', (insert) => {
    return function (this: Builder, data: unknown): Builder {
      const meta = this.mainAlias.metadata ?? this.mainAlias.meta;
      const rows = [data ?? []].flat() as Row[];
      const hooks = meta && !rows[0]?.__helper ? hooksOf(meta) : undefined;
      const key = meta && hooks?.missingKey(meta, rows);
      this[PENDING] = meta && hooks && key ? { hooks, meta, key, data: data as Row } : undefined;
      return insert.call(this, data);
    };
  });
  wrapOnce(prototype, 'onConflict', (onConflict) => {
    return function (this: Builder, ...args: unknown[]): Builder {
      if (this[PENDING]) this[PENDING].target = [args[0] ?? []].flat();
      return onConflict.apply(this, args);
    };
  });
  wrapOnce(prototype, 'merge', (merge) => {
    return function (this: Builder, fields?: unknown): Builder {
      const pending = this[PENDING];
      if (!pending || (fields !== undefined && !Array.isArray(fields))) return merge.call(this, fields);
      // With no fields named, all would be merged, and the drawn key among them.
      const named: unknown[] = fields ?? [...new Set([pending.data].flat().flatMap(Object.keys))];
      return merge.call(
        this,
        named.filter((name) => name !== pending.key),
      );
    };
  });
  wrapOnce(prototype, 'execute', (execute) => {
    return function (this: Builder, ...args: unknown[]): Promise<Result> {
      const pending = this[PENDING];
      return pending ? executeWithKeys(this, pending, () => execute.apply(this, args)) : execute.apply(this, args);
    };
  });
}

async function executeWithKeys(builder: Builder, pending: Pending, execute: () => Promise<Result>): Promise<Result> {
  const { hooks, meta, key, data, target } = pending;
  const mayMeetRows = target !== undefined;
  let result: Result = {};
  const write: Write = async (rows) => {
    builder.insert(Array.isArray(data) ? rows : rows[0]);
    result = await execute();
    // The drawn keys are reported only where each is sure to have a row.
    return mayMeetRows || !(result && 'affectedRows' in result) ? {} : result;
  };
  const options = {
    ctx: builder.context,
    convertCustomTypes: builder.hasFlag('CONVERT_CUSTOM_TYPES'),
    builderSchema: builder.getSchema?.(builder.mainAlias) ?? builder._schema,
    builderTarget: target,
  };
  await hooks.insert(meta, [data].flat(), options, write);
  if (mayMeetRows && result?.insertId !== undefined)
    result.insertId = result.row?.[meta.properties[key]?.fieldNames[0] ?? key];
  return result;
}
