import {
  AliasNode,
  ColumnNode,
  type ColumnUpdateNode,
  DefaultInsertValueNode,
  type InsertQueryNode,
  type MergeQueryNode,
  type OperationNode,
  OperationNodeTransformer,
  PrimitiveValueListNode,
  RawNode,
  ReferenceNode,
  type RootOperationNode,
  TableNode,
  ValueListNode,
  ValueNode,
  ValuesNode,
} from 'kysely';
import { invalid, show } from '../../errors.js';
import { isMissing, type KeySpec, saysDefault } from '../keys.js';
import { mayHitByKey } from '../tables/conflicting-rows.js';
import type { ColumnPlace } from '../tables/flavour.js';

/** Stands among a compiled query's parameters until the query runs. */
export class PendingKey {
  readonly spec: KeySpec;
  readonly place: ColumnPlace;
  /** Set where a conflict on the key would update or skip a row: the keys that the statement's other rows are given. */
  readonly given: unknown[] | undefined;

  constructor(spec: KeySpec, place: ColumnPlace, given: unknown[] | undefined) {
    this.spec = spec;
    this.place = place;
    this.given = given;
  }
}

/** What must be known of a plain insert to tell its `insertId`. */
export interface InsertFacts {
  pending: PendingKey;
  /** The last row's key, where that is a plain value. */
  lastKey: unknown;
  mayMeetRows: boolean;
}

type ValuesRow = ValuesNode['values'][number];

function nameOf(node: OperationNode): string | undefined {
  if (ReferenceNode.is(node)) return nameOf(node.column);
  return ColumnNode.is(node) ? node.column.name : undefined;
}

function isDefault(cell: OperationNode | undefined): boolean {
  if (!cell || DefaultInsertValueNode.is(cell)) return true;
  if (RawNode.is(cell)) return cell.parameters.length === 0 && saysDefault(cell.sqlFragments.join(''));
  return ValueNode.is(cell) && isMissing(cell.value);
}

function valueIn(row: ValuesRow | undefined, index: number): unknown {
  if (!row || PrimitiveValueListNode.is(row)) return row?.values[index];
  const cell = row.values[index];
  return cell && ValueNode.is(cell) ? cell.value : undefined;
}

/** Changes nothing, but has MySQL report the key of the row that an upsert meets, as it does a generated one. */
function reportingKey(key: string): ColumnUpdateNode {
  const column = ColumnNode.create(key);
  const fragments = ['IF(', " REGEXP '^[0-9]{1,19}$' AND LAST_INSERT_ID(", '), ', ', ', ')'];
  return { kind: 'ColumnUpdateNode', column, value: RawNode.create(fragments, [column, column, column, column]) };
}

function withPlaceholder(row: ValuesRow, index: number, pending: PendingKey): ValuesRow {
  if (PrimitiveValueListNode.is(row)) {
    if (!isMissing(row.values[index])) return row;
    // Kysely freezes its nodes, and V8 copies frozen ones slowly in every other way.
    const values = new Array<unknown>(Math.max(row.values.length, index + 1));
    for (let at = 0; at < row.values.length; at++) values[at] = row.values[at];
    values[index] = pending;
    return { kind: row.kind, values };
  }
  return isDefault(row.values[index])
    ? ValueListNode.create(row.values.toSpliced(index, 1, ValueNode.create(pending)))
    : row;
}

/** Puts a placeholder wherever an insert lacks its key, and refuses the inserts that cannot take one. */
export class KeyPlaceholders extends OperationNodeTransformer {
  readonly #specs: Map<string, KeySpec>;
  readonly #facts: WeakMap<OperationNode, InsertFacts>;
  #merging: KeySpec | undefined;

  constructor(specs: Map<string, KeySpec>, facts: WeakMap<OperationNode, InsertFacts>) {
    super();
    this.#facts = facts;
    this.#specs = specs;
  }

  addTo(node: RootOperationNode): RootOperationNode {
    // The walk copies every node, so a plain insert, which may be huge, goes without.
    if (node.kind === 'InsertQueryNode' && !node.with) return this.#keyed(node);
    const mayHoldInsert = node.kind === 'MergeQueryNode' || node.kind === 'RawNode' || ('with' in node && node.with);
    return mayHoldInsert ? this.transformNode(node) : node;
  }

  protected override transformInsertQuery(node: InsertQueryNode): InsertQueryNode {
    return this.#keyed(super.transformInsertQuery(node));
  }

  protected override transformMergeQuery(node: MergeQueryNode): MergeQueryNode {
    const table = AliasNode.is(node.into) ? node.into.node : node.into;
    this.#merging = TableNode.is(table) ? this.#specFor(table) : undefined;
    return super.transformMergeQuery(node);
  }

  #specFor({ table: { schema, identifier } }: TableNode): KeySpec | undefined {
    return (schema && this.#specs.get(`${schema.name}.${identifier.name}`)) ?? this.#specs.get(identifier.name);
  }

  #keyed(node: InsertQueryNode): InsertQueryNode {
    const spec = node.into ? this.#specFor(node.into) : this.#merging;
    if (!spec) return node;
    const { key } = spec;
    const columns = node.columns ?? [];
    const given = columns.findIndex((column) => nameOf(column) === key);
    const values = node.defaultValues ? ValuesNode.create([PrimitiveValueListNode.create([])]) : node.values;
    if (!node.into || !values || !ValuesNode.is(values)) {
      if (given >= 0) return node;
      throw invalid(
        `INSERT ... SELECT and MERGE cannot be given keys. Supply ${show(key)}, or read the rows and insert them.`,
      );
    }
    const { schema, identifier } = node.into.table;
    const index = given >= 0 ? given : columns.length;
    const { onDuplicateKey: duplicate, onConflict } = node;
    const mayMeetRows = Boolean(onConflict || duplicate || node.ignore || node.orAction);
    const target = node.orAction || node.ignore ? undefined : onConflict?.columns?.map(nameOf);
    const givenKeys =
      mayMeetRows && mayHitByKey(undefined, key, target)
        ? values.values.flatMap((row) => valueIn(row, index) ?? [])
        : undefined;
    const pending = new PendingKey(spec, { schema: schema?.name, table: identifier.name, column: key }, givenKeys);
    const rows = values.values.map((row) => withPlaceholder(row, index, pending));
    if (rows.some((row, at) => row !== values.values[at])) checkKeepsKeys(node, key);
    const setsKey = duplicate?.updates.some(({ column }) => nameOf(column) === key);
    const keyed = {
      ...node,
      defaultValues: undefined,
      columns: given >= 0 ? columns : [...columns, ColumnNode.create(key)],
      values: ValuesNode.create(rows),
      onDuplicateKey:
        duplicate && !setsKey ? { ...duplicate, updates: [...duplicate.updates, reportingKey(key)] } : duplicate,
    };
    this.#facts.set(keyed, { pending, lastKey: valueIn(rows.at(-1), index), mayMeetRows });
    return keyed;
  }
}

/** Refuses a statement that could write a drawn key over an existing row's. */
function checkKeepsKeys({ onConflict, onDuplicateKey, replace, orAction }: InsertQueryNode, key: string): void {
  // A new key meets no row by that key.
  if (onConflict?.columns?.some((column) => nameOf(column) === key)) return;
  const updates: readonly ColumnUpdateNode[] = onConflict?.updates ?? onDuplicateKey?.updates ?? [];
  const changesKey = updates.some(({ column, value }) => nameOf(column) === key && !isSameKey(value, key));
  if (!replace && orAction?.action !== 'replace' && !changesKey) return;
  throw invalid(`This statement would change an existing row's key. Use an upsert that does not set ${show(key)}.`);
}

/** `id = id` and `id = LAST_INSERT_ID(id)` are the usual ways to update nothing. */
function isSameKey(value: OperationNode, key: string): boolean {
  if (ReferenceNode.is(value)) return nameOf(value) === key && value.table?.table.identifier.name !== 'excluded';
  const text = RawNode.is(value) && value.parameters.length === 0 ? value.sqlFragments.join('') : '';
  return text.replace(/^\s*last_insert_id|[\s()`"]/gi, '') === key;
}
