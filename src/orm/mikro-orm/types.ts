import type { EntityMetadata, EntityProperty, MikroORM } from '@mikro-orm/core';

export type Orm = Pick<MikroORM, 'em' | 'getMetadata'>;
export type Row = Record<string, unknown>;
export type Platform = Parameters<NonNullable<EntityProperty['customType']>['convertToJSValue']>[1];

export interface ChangeSet {
  type: string;
  meta: EntityMetadata;
  entity: Row;
  payload: Row;
  schema?: string;
  persisted?: boolean;
}

export interface Options {
  ctx?: unknown;
  schema?: string | undefined;
  /** A query builder's, which comes even before the entity's own. */
  builderSchema?: string | undefined;
  /** Set for a query builder that has `onConflict`: its fields. */
  builderTarget?: unknown[] | undefined;
  convertCustomTypes?: boolean;
  upsert?: boolean;
  onConflictFields?: unknown;
  onConflictMergeFields?: string[] | undefined;
  onConflictExcludeFields?: string[];
}

export interface Result {
  insertId?: unknown;
  row?: Row;
  rows?: Row[];
}

export type Write = (rows: Row[], options: Options) => Promise<Result>;

/** What the plugin does at each point where it steps in. `write` is MikroORM's own work. */
export interface Hooks {
  /** With `isBeforeHooks`, it leaves the entities whose hooks are to find no key. */
  fillChangeSets(changeSets: ChangeSet[], options: Options, isBeforeHooks?: boolean): Promise<void>;
  /** After a failure: takes the drawn keys from the entities that were not inserted. */
  takeBack(changeSets: ChangeSet[]): void;
  /** The name of an entity's key, if it has a sequence and one of these rows lacks it. */
  missingKey(meta: EntityMetadata, rows: Row[]): string | undefined;
  insert(meta: EntityMetadata, rows: Row[], options: Options, write: Write): Promise<Result>;
  upsert(meta: EntityMetadata, where: unknown, rows: Row[], options: Options, write: Write): Promise<Result>;
}
