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
  ReferenceNode,
  type RootOperationNode,
  TableNode,
  ValueListNode,
  ValueNode,
  ValuesNode,
} from 'kysely';
import { invalid, show } from '../errors.js';
import { isMissing, type KeySpec } from './keys.js';

/** Stands among a compiled query's parameters until the query runs. */
export class PendingKey {
  readonly spec: KeySpec;

  constructor(spec: KeySpec) {
    this.spec = spec;
  }
}

type ValuesRow = ValuesNode['values'][number];

function nameOf(node: OperationNode): string | undefined {
  if (ReferenceNode.is(node)) return nameOf(node.column);
  return ColumnNode.is(node) ? node.column.name : undefined;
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
  const cell = row.values[index];
  const missing = !cell || DefaultInsertValueNode.is(cell) || (ValueNode.is(cell) && isMissing(cell.value));
  return missing ? ValueListNode.create(row.values.toSpliced(index, 1, ValueNode.create(pending))) : row;
}

/** Puts a placeholder wherever an insert lacks its key, and refuses the inserts that cannot take one. */
export class KeyPlaceholders extends OperationNodeTransformer {
  readonly #specs: Map<string, KeySpec>;
  #merging: KeySpec | undefined;

  constructor(specs: Map<string, KeySpec>) {
    super();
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
    const updates: readonly ColumnUpdateNode[] = node.onConflict?.updates ?? node.onDuplicateKey?.updates ?? [];
    if (node.replace || node.orAction?.action === 'replace' || updates.some(({ column }) => nameOf(column) === key)) {
      throw invalid(`This statement would change an existing row's key. Use an upsert that does not set ${show(key)}.`);
    }
    const pending = new PendingKey(spec);
    const index = given >= 0 ? given : columns.length;
    return {
      ...node,
      defaultValues: undefined,
      columns: given >= 0 ? columns : [...columns, ColumnNode.create(key)],
      values: ValuesNode.create(values.values.map((row) => withPlaceholder(row, index, pending))),
    };
  }
}
