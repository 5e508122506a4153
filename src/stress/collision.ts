import { type Entry, readJournal } from './journal.js';
import type { Collision } from './results.js';

const MOST_EVENTS = 14;

function tell({ kind, id: first, extra: last, text }: Entry, id: number): string | undefined {
  if (kind === 'step') return first <= id && id <= last ? text : undefined;
  if (first !== id) return undefined;
  const texts: Partial<Record<Entry['kind'], string>> = {
    issued: `hands out ${id}`,
    committed: `INSERT ${id} is committed`,
    'rolled-back': `INSERT ${id} is rolled back`,
    violation: `INSERT ${id}: duplicate key`,
  };
  return texts[kind];
}

/** Everything that the journals say of one violated ID, and of the frames that held it. */
export async function traceCollision(journals: string[], violation: Entry): Promise<Collision['events']> {
  const events: Collision['events'] = [];
  for (const [index, journal] of journals.entries()) {
    await readJournal(journal, (entry) => {
      const text = tell(entry, violation.id);
      // The winner may hear of its commit only after the loser has heard of its violation.
      if (text === undefined || (entry.at > violation.at && entry.kind !== 'committed')) return;
      events.push({ client: index + 1, atMs: entry.at / 1000, text, isViolation: entry.kind === 'violation' });
    });
  }
  const shown = events.sort((a, b) => a.atMs - b.atMs).slice(-MOST_EVENTS);
  const start = shown[0]?.atMs ?? 0;
  return shown.map((event) => ({ ...event, atMs: Number((event.atMs - start).toFixed(3)) }));
}
