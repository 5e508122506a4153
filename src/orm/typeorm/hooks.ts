import type { DataSource, EntityMetadata, InsertResult, ObjectLiteral, QueryRunner } from 'typeorm';
import type { Builder, Hooks, Save, Statement, Subject } from '../internals/typeorm.js';
import { lacksKey, slotsIn } from '../keys.js';
import { BoundEntities, type ColumnSpec } from './entities.js';
import { KeyedInsert } from './insert.js';

/** An entity that `save` has given a key. */
interface Drawn {
  subject: Subject;
  row: ObjectLiteral;
  spec: ColumnSpec;
  id?: unknown;
}

export class TypeormKeys implements Hooks {
  readonly entities: BoundEntities;
  readonly #saves = new WeakMap<Save, Drawn[]>();
  readonly #inserts = new WeakMap<Statement, KeyedInsert>();

  constructor(dataSource: DataSource) {
    this.entities = new BoundEntities(dataSource);
  }

  /** By default keys come before the listeners, so that those can use them. */
  async save(save: Save, proceed: () => Promise<void>): Promise<void> {
    const drawn: Drawn[] = [];
    for (const subject of save.insertSubjects) {
      const spec = this.entities.specOf(subject.metadata);
      if (!spec || !subject.entity || !lacksKey(subject.entity, spec)) continue;
      // A cascade from the other side of a relation sets the key too.
      const relation = spec.column.relationMetadata;
      if (relation && subject.changeMaps.some((change) => change.relation === relation && change.value)) continue;
      drawn.push({ subject, row: subject.entity, spec });
    }
    await this.entities.fill(
      drawn.filter(({ spec }) => spec.keysBeforeHooks),
      save.queryRunner,
    );
    for (const each of drawn) each.id = each.row[each.spec.key];
    this.#saves.set(save, drawn);
    try {
      await proceed();
    } catch (error) {
      for (const { row, spec, id } of drawn) if (row[spec.key] === id) row[spec.key] = undefined;
      throw error;
    }
  }

  /**
   * TypeORM takes an entity with a key for a row that is there to point at. So entities go without theirs
   * while the rows go in, and rows that point at each other are linked afterwards, as with generated keys.
   */
  async saveInserts(save: Save, proceed: () => Promise<void>): Promise<void> {
    const drawn = this.#saves.get(save) ?? [];
    await this.entities.fill(
      drawn.filter(({ row, spec }) => lacksKey(row, spec)),
      save.queryRunner,
    );
    for (const each of drawn) {
      const { subject, row, spec } = each;
      each.id = row[spec.key];
      row[spec.key] = undefined;
      subject.changeMaps = subject.changeMaps.filter(({ column }) => column?.propertyPath !== spec.key);
      subject.changeMaps.push({ column: spec.column, value: each.id });
    }
    await proceed();
    for (const { row, spec, id } of drawn) row[spec.key] = id;
  }

  /** A listener may have cleared the key. */
  async afterListeners(metadata: EntityMetadata, entity: ObjectLiteral, runner: QueryRunner): Promise<void> {
    const spec = this.entities.specOf(metadata);
    // Where a relation may set it, only `save` and the insert can tell whether it is missing.
    if (spec && !spec.isGiven) await this.entities.fill(slotsIn([entity], spec), runner);
  }

  async insert(builder: Builder, proceed: () => Promise<InsertResult>): Promise<InsertResult> {
    const insert = this.#keyed(builder);
    if (!insert) return proceed();
    this.#inserts.set(builder.expressionMap, insert);
    return insert.execute(proceed);
  }

  report(statement: Statement, result: InsertResult, runner: QueryRunner, proceed: () => Promise<void>): Promise<void> {
    return this.#inserts.get(statement)?.report(result, runner, proceed) ?? proceed();
  }

  async withInserts<T>(builders: Builder[], runner: QueryRunner | undefined, proceed: () => Promise<T>): Promise<T> {
    const inserts = builders.flatMap((builder) => this.#keyed(builder) ?? []);
    try {
      for (const insert of inserts) await insert.prepareCopies(runner);
      return await proceed();
    } finally {
      for (const insert of inserts) insert.restore();
    }
  }

  #keyed(builder: Builder): KeyedInsert | undefined {
    const alias = builder.expressionMap.mainAlias;
    const spec = alias?.hasMetadata ? this.entities.specOf(alias.metadata) : undefined;
    return alias && spec && new KeyedInsert(this.entities, builder, alias.metadata, spec);
  }
}
