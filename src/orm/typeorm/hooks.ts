import type { DataSource, EntityMetadata, InsertResult, ObjectLiteral, QueryRunner } from 'typeorm';
import type { Builder, Hooks, Save, Statement, Subject } from '../internals/typeorm.js';
import { lacksKey, slotsIn } from '../keys.js';
import { beginDraw, type Draw, drawOn, isForeign, isTaken, showDraw } from './draws.js';
import { BoundEntities, type ColumnSpec } from './entities.js';
import { KeyedInsert } from './insert.js';

/** An entity that `save` has given a key. */
interface Drawn {
  subject: Subject;
  row: ObjectLiteral;
  spec: ColumnSpec;
  draw: Draw;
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
    const foreign: [ColumnSpec, Draw][] = [];
    for (const subject of save.insertSubjects) {
      const spec = this.entities.specOf(subject.metadata);
      const row = subject.entity;
      if (!spec || !row) continue;
      const earlier = drawOn(row, spec);
      if (!lacksKey(row, spec) && !isTaken(spec, earlier)) {
        if (isForeign(spec, earlier)) foreign.push([spec, earlier]);
        continue;
      }
      // A cascade from the other side of a relation sets the key too.
      const relation = spec.column.relationMetadata;
      if (relation && subject.changeMaps.some((change) => change.relation === relation && change.value)) continue;
      drawn.push({ subject, row, spec, draw: beginDraw(row, spec) });
      row[spec.key] = undefined;
    }
    this.#saves.set(save, drawn);
    try {
      await this.#draw(
        drawn.filter(({ spec }) => spec.keysBeforeHooks),
        save,
      );
      await proceed();
      for (const [spec, earlier] of foreign) this.entities.adopted(spec, earlier);
    } catch (error) {
      for (const { row, spec, draw } of drawn) if (row[spec.key] === draw.id) row[spec.key] = undefined;
      throw error;
    } finally {
      for (const { draw } of drawn) draw.isPending = false;
    }
  }

  /**
   * TypeORM takes an entity with a key for a row that is there to point at. So entities go without theirs
   * while the rows go in, and rows that point at each other are linked afterwards, as with generated keys.
   */
  async saveInserts(save: Save, proceed: () => Promise<void>): Promise<void> {
    const drawn = this.#saves.get(save) ?? [];
    // A listener may have set a key of its own.
    for (const { row, spec, draw } of drawn)
      if (!lacksKey(row, spec) && row[spec.key] !== drawOn(row, spec)?.id) draw.id = row[spec.key];
    await this.#draw(
      drawn.filter(({ draw }) => draw.id === undefined),
      save,
    );
    for (const { subject, row, spec, draw } of drawn) {
      row[spec.key] = undefined;
      subject.changeMaps = subject.changeMaps.filter(({ column }) => column?.propertyPath !== spec.key);
      subject.changeMaps.push({ column: spec.column, value: draw.id });
    }
    await proceed();
    for (const { row, draw } of drawn) {
      draw.isPending = false;
      showDraw(row, draw);
    }
  }

  /** Not straight into the entities, since another `save` may be under way on the same one. */
  async #draw(drawn: Drawn[], { queryRunner }: Save): Promise<void> {
    const slots = drawn.map(({ spec }) => ({ spec, row: {} as ObjectLiteral }));
    await this.entities.fill(slots, queryRunner);
    drawn.forEach(({ row, spec, draw }, at) => {
      draw.id = slots[at]?.row[spec.key];
      showDraw(row, draw);
    });
  }

  /** A listener may have cleared the key. */
  async afterListeners(metadata: EntityMetadata, entity: ObjectLiteral, runner: QueryRunner): Promise<void> {
    const spec = this.entities.specOf(metadata);
    // Where a relation may set it, only `save` and the insert can tell whether it is missing.
    if (spec && !spec.isGiven)
      await this.entities.fill(slotsIn([entity], spec, drawOn(entity, spec)?.mayHitRows), runner);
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
