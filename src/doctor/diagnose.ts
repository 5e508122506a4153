import type { Attempts } from '../allocator/attempts.js';
import { listAll } from '../allocator/list-all.js';
import { hasCode, messageOf, notFound } from '../errors.js';
import type { Allocator, Finding, FrameStore, SequenceState } from '../index.js';
import type { Target } from '../stores/url/target.js';
import { driverFindings } from './drivers.js';
import { type FedColumn, schemaFindings } from './schemas.js';
import { headroomFinding, keyColumnFindings, sequenceFor } from './sequences.js';
import { seriesFindings } from './series.js';
import { markFindings } from './witness.js';

export interface KeySource {
  /** The sequence that feeds the column, if the user named it. */
  name: string | undefined;
  column: string;
}

export interface Subject {
  ids: Allocator;
  /** Over the same counters, for what only doctor asks. */
  store: FrameStore;
  attempts: Attempts;
}

/** Everything that `idframe doctor` checks. It only reads. */
export async function diagnose(
  { ids, store, attempts }: Subject,
  dialect: Target['dialect'],
  only: string | undefined,
  sources: KeySource[],
): Promise<Finding[]> {
  const findings = driverFindings(dialect);
  try {
    if (dialect === 'http') {
      await ids.check();
      findings.push({
        level: 'ok',
        check: 'connection',
        message: "The service answers. For its database, give doctor that database's URL.",
      });
    }
    findings.push(...(await ids.inspect()));
  } catch (error) {
    return [...findings, danger('connection', error)];
  }

  // A refusal that no finding above accounts for.
  if (!findings.some(({ level }) => level === 'danger')) {
    await ids.check().catch((error: unknown) => findings.push(danger('connection', error)));
  }

  let states: SequenceState[];
  try {
    states = await listAll(ids);
  } catch (error) {
    // An account that holds only EXECUTE is as it should be; rights that it needs were judged above.
    const level = hasCode(error, 'UNAUTHORIZED') && sources.length === 0 ? 'unknown' : 'danger';
    return [...findings, { level, check: 'headroom', message: messageOf(error) }];
  }
  const chosen = states.filter(({ name }) => only === undefined || name === only.normalize('NFC'));
  const series = await seriesFindings(ids, only);
  if (only !== undefined && chosen.length + series.length === 0)
    findings.push(danger('headroom', notFound(only, 'this database')));
  for (const state of chosen) findings.push(headroomFinding(state));
  findings.push(...(await markFindings(ids, only)));
  findings.push(...series);

  const fed: FedColumn[] = [];
  for (const { name, column } of sources) {
    const sequence = sequenceFor(states, name, column);
    try {
      let key = await ids.keyColumn(column);
      const { max } = typeof sequence === 'string' ? { max: undefined } : sequence;
      // Keys above the max are another counter's, and must not hide this one's.
      if (max !== undefined && (key.largest ?? 0n) > max) {
        const range = { first: 0n, last: max };
        key =
          (await attempts.run('read the keys', async (attempt) => store.keyColumn?.(column, attempt, range))) ?? key;
      }
      const hasRow = typeof sequence !== 'string';
      // Read again after the keys, or those of a frame reserved in between would seem to be ahead of it.
      findings.push(...keyColumnFindings((hasRow && (await ids.describe(sequence.name))) || sequence, column, key));
      fed.push({ name: hasRow ? sequence.name : sequence, column, hasRow });
    } catch (error) {
      findings.push(danger('keys', error));
    }
  }

  const names = [...new Set([...chosen, ...fed].map(({ name }) => name))];
  const inSchemas = await attempts
    .once((attempt) => schemaFindings(store, names, fed, attempt), false)
    .catch((error: unknown): Finding[] => [{ level: 'unknown', check: 'schemas', message: messageOf(error) }]);
  return [...findings, ...inSchemas];
}

/** The library's messages end with their cure. */
function danger(check: string, error: unknown): Finding {
  const [, message = messageOf(error), cure] = /^(.*\.) ([A-Z][^.]*\.)$/s.exec(messageOf(error)) ?? [];
  return { level: 'danger', check, message, cure };
}
