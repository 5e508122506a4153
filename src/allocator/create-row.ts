import { hasCode, IdframeError, messageOf, show, tell, warn } from '../errors.js';
import { greater } from '../limits.js';
import { Deadline } from '../scheduling/deadline.js';
import type { SequenceDefinition, SequenceState } from '../stores/frame-store.js';
import { repaired } from '../witness/marks.js';
import type { Context } from './context.js';

const RESTORE_WAIT_MS = 250;

/** A dump that is being loaded makes a table and then fills it. A row made in between would abort the load. */
export async function waitForRestore(deadline: Deadline, { checkTables }: Context): Promise<void> {
  if (checkTables) await deadline.waitFor(checkTables());
  await deadline.sleep(Math.min(RESTORE_WAIT_MS, (deadline.expiresAt - deadline.clock.now()) / 4));
}

/** Making a row needs no witness, so that one gets a single try and a part of the time. False if it failed. */
async function tryWitness(
  caller: Deadline,
  { clock, onError }: Context,
  name: string,
  work: (deadline: Deadline) => Promise<unknown>,
): Promise<boolean> {
  const now = caller.throwIfEnded();
  const describe = (): string => 'It did not answer';
  const deadline = new Deadline(clock, now + (caller.expiresAt - now) / 2, { describe }, false);
  try {
    await work(deadline);
    return true;
  } catch (error) {
    if (!(error instanceof IdframeError) || error.code === 'CLOSED') throw error;
    const message = `The witness is not available, so it protects sequence ${show(name)} only from its next reservation. If this replaces a lost row, set its max again with "idframe alter". ${messageOf(deadline.whyExpired ?? error)}`;
    warn(onError, message, name);
    return false;
  } finally {
    deadline.end();
  }
}

/** Makes a row on request. The witness keeps its start and its max, and gives them back to a row that was lost. */
export async function createRow(
  deadline: Deadline,
  context: Context,
  name: string,
  definition: SequenceDefinition,
): Promise<boolean> {
  const { counters, marks } = context;
  const create = (row: SequenceDefinition): Promise<boolean> =>
    deadline.retry(() => counters.create(deadline, name, row));
  const exists = (): Promise<unknown> =>
    deadline
      .retry(() => counters.read(deadline, name))
      .catch((error: unknown) => (hasCode(error, 'UNAUTHORIZED') ? undefined : Promise.reject(error)));
  if (!marks) return create(definition);
  if (await exists()) return false;

  let held: SequenceState | undefined;
  const isWitnessed = await tryWitness(deadline, context, name, async (step) => {
    held = await marks.describe(step, name);
  });
  const start = held?.next ? greater(held.next, definition.start) : definition.start;
  // Also one below the start, which leaves the row used up: the IDs above it may be another sequence's.
  const max = definition.max ?? held?.max;
  if (held && context.checkTables) await deadline.retry(() => waitForRestore(deadline, context));
  const isMade = await create({ ...definition, start, max });
  if (isMade && start !== undefined && start > (definition.start ?? 1n))
    tell(context.onError, repaired(name, `its row had vanished, and is made again at ${start}`), name);
  // Where another system's row begins is not ours to say.
  const to = start ?? (counters.store.isForeign ? undefined : 1n);
  if (isMade && isWitnessed && to !== undefined) {
    await tryWitness(deadline, context, name, async (step) => {
      await marks.claim(step, name, {}, { from: 0n, to, inOrder: false });
      if (max !== held?.max) await marks.copyMax(step, name, max);
    });
  }
  return isMade;
}
