import {
  BIND_COLUMN,
  type BoundColumn,
  CLEAR_COLUMN,
  type Doubt,
  ID_RANGE,
  type IdRange,
  SINCE_RESET,
} from '../../allocator/key-floor.js';
import { type IdframeError, show } from '../../errors.js';
import { greater } from '../../limits.js';
import { fillSlots, type IdSource, type Slot, specsOf } from '../keys.js';
import { Connections } from './connections.js';
import { type ColumnPlace, type Held, pathOf, type RunSql } from './flavour.js';
import { keysBeforeWrite, type StoredKeys } from './stored-keys.js';
import { byStatement, replaceUsedKeys } from './used-keys.js';

/** For a column that may not be read. */
const LOOK_AGAIN_MS = 60_000;

interface Bindable {
  name: string;
  [BIND_COLUMN](column: BoundColumn): void;
  [CLEAR_COLUMN](column: BoundColumn): Promise<void>;
  /** A sequence from a copy of version 0.1 has neither of these. */
  [ID_RANGE]?: IdRange;
  [SINCE_RESET]?: number;
}

/** Whether a source is one of idframe's sequences, and not a generator of the application's own. */
export function isSequence(source: IdSource): source is IdSource & Bindable {
  return BIND_COLUMN in source;
}

/** What is known of one column for one sequence. */
interface Watch {
  column: BoundColumn;
  isBound: boolean;
  /** The sequence's `SINCE_RESET` when it was last taken to be above the column's keys. */
  clearedIn: number | undefined;
  clearing: Promise<void> | undefined;
  /** Set if the keys could not be seen. */
  lookAgainAt: number | undefined;
  /** Whether the application has been told that drawn keys cannot be looked up. */
  isBlind: boolean;
  /** The largest key that has come from another sequence since the last draw. */
  noted?: bigint | undefined;
}

/** Keeps sequences above the keys in one database's tables, and fills rows from them. */
export class TableReader extends Connections {
  readonly #watches = new WeakMap<IdSource, Map<string, Watch>>();

  /** At start-up. Unless `isTrusted`, a row that the sequence has already is checked against the keys too. */
  bind(source: IdSource, place: ColumnPlace, isTrusted = true): void {
    if (!isSequence(source)) return;
    const watch = this.#watch(source, place);
    if (watch.isBound) return;
    watch.isBound = true;
    if (isTrusted) watch.clearedIn = source[SINCE_RESET] ?? 0;
    source[BIND_COLUMN](watch.column);
  }

  /** Before an insert: moves the sequence above keys that it has not seen since `ids.reset()`, such as a tenant's. */
  admit(source: IdSource, place: ColumnPlace, held: RunSql | undefined): Promise<void> | undefined {
    if (!isSequence(source)) return undefined;
    const [watch, since] = [this.#watch(source, place), source[SINCE_RESET] ?? 0];
    const { clearedIn, clearing, lookAgainAt, noted } = watch;
    if (noted !== undefined) {
      watch.noted = undefined;
      const largest: BoundColumn['largest'] = async ({ first, last }) =>
        first <= noted && noted < last ? noted : undefined;
      const raising = this.lending(held, () => source[CLEAR_COLUMN]({ ...watch.column, largest }));
      return raising.then(() => this.admit(source, place, held));
    }
    if (clearedIn === since && (lookAgainAt === undefined || performance.now() < lookAgainAt))
      return clearing && this.lending(held, () => clearing);
    watch.clearedIn = since;
    watch.lookAgainAt = undefined;
    watch.clearing = this.lending(held, () => source[CLEAR_COLUMN](watch.column)).then(
      () => {
        watch.clearing = undefined;
      },
      (error: unknown) => {
        watch.clearedIn = undefined;
        throw error;
      },
    );
    return watch.clearing;
  }

  async fill(slots: readonly Slot[], held: Held | undefined): Promise<void> {
    if (slots.length === 0) return;
    const specs = specsOf(slots);
    for (const { source, place } of specs) {
      const admitting = place && this.admit(source, place, held);
      if (admitting) await admitting;
    }
    await this.lending(held, () => fillSlots(slots, specs));
    if (slots.some(({ among }) => among)) await this.replaceUsed(slots, held);
  }

  /** For filled slots that have `among`: draws again until no row has one of their keys. */
  async replaceUsed(slots: readonly Slot[], held: Held | undefined): Promise<void> {
    const { flavour, pooled } = this.access;
    for (const statement of byStatement(slots)) {
      const { source, place } = statement[0].spec;
      if (!flavour || !(held ?? pooled) || !place || !isSequence(source)) continue;
      const [watch, name] = [this.#watch(source, place), show(pathOf(place).join('.'))];
      const isChecked = await replaceUsedKeys(statement, {
        storedKeys: (keys) => this.storedKeys(source, place, keys, held),
        fill: (some) => this.lending(held, () => fillSlots(some)),
        moveOn: async (key) => {
          await this.lending(held, () => source[CLEAR_COLUMN](watch.column));
          source[ID_RANGE]?.warn(
            `Sequence ${show(source.name)} drew ${key}, which a row has in ${name}, and has moved on. Other processes may hold such keys too: after rows were stored with keys of their own, run "idframe sync" and restart them.`,
          );
        },
      });
      if (isChecked || watch.isBlind) continue;
      watch.isBlind = true;
      const cure =
        flavour === 'mysql' && held && !held.commitsEach
          ? "In a transaction that takes a second connection, and neither the counters' nor the pool's could read it. Grant one of their accounts SELECT on that column, and keep a connection of its pool free."
          : "The application's account may not read it. Grant it SELECT on that column.";
      source[ID_RANGE]?.warn(
        `Drawn keys were not looked up in ${name}, so an insert could skip or update a row that has one. ${cure}`,
      );
    }
  }

  /** Before an insert. */
  async storedKeys(source: IdSource, place: ColumnPlace, keys: unknown[], held: Held | undefined): Promise<StoredKeys> {
    const { flavour, pooled, locate } = this.access;
    const [run, inTransaction] = [held ?? pooled, held && !held.commitsEach ? source : undefined];
    if (!flavour || !run) return undefined;
    return keysBeforeWrite({ flavour, place: (await locate?.(place)) ?? place, run, keys, inTransaction }, pooled);
  }

  /** A key of another sequence has gone into the column, so this one moves past it before its next draw. */
  noteKey(source: IdSource, place: ColumnPlace, key: unknown): void {
    if (!isSequence(source) || !/^\d+$/.test(String(key))) return;
    const watch = this.#watch(source, place);
    watch.noted = greater(BigInt(String(key)), watch.noted);
  }

  #watch(source: IdSource, place: ColumnPlace): Watch {
    const watches = this.#watches.get(source) ?? new Map<string, Watch>();
    const path = pathOf(place);
    const known = watches.get(path.join('\0'));
    if (known) return known;
    const largest: BoundColumn['largest'] = async (range, throughStore, doubt) => {
      const doubting = (why: Doubt): void => {
        // An insert into a table that is really missing fails, so to look at each costs nothing.
        if (why === 'missing') watch.lookAgainAt = 0;
        doubt?.(why);
      };
      try {
        return await this.largest((await this.access.locate?.(place)) ?? place, range, throughStore, doubting);
      } catch (error) {
        if ((error as IdframeError).retryable === false) watch.lookAgainAt = performance.now() + LOOK_AGAIN_MS;
        throw error;
      }
    };
    const watch: Watch = {
      column: { path, lastKey: () => place.lastKey, largest },
      isBound: false,
      clearedIn: undefined,
      clearing: undefined,
      lookAgainAt: undefined,
      isBlind: false,
    };
    this.#watches.set(source, watches.set(path.join('\0'), watch));
    return watch;
  }
}
