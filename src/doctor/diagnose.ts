import { keyColumnOf } from '../allocator/key-floor.js';
import { listAll } from '../allocator/list-all.js';
import { withoutPlaceholder } from '../allocator/placeholders.js';
import { hasCode, messageOf, notFound, show } from '../errors.js';
import type { Allocator, Finding, FrameStore, KeyColumn, SequenceState } from '../index.js';
import { Deadline } from '../scheduling/deadline.js';
import type { Dispatcher } from '../scheduling/dispatcher.js';
import type { KeyRange } from '../stores/frame-store.js';
import type { Target } from '../stores/url/target.js';
import type { WriteCommand } from './command.js';
import { driverFindings } from './drivers.js';
import { checkSchemas, type SchemaReport } from './schemas.js';
import { headroomFinding, type KeyCheck, keyColumnFindings, sequenceFor } from './sequences.js';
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
  dispatcher: Dispatcher;
  command: WriteCommand;
  hasLayout: boolean;
}

/** Everything that `idframe doctor` checks. It only reads. */
export async function diagnose(
  subject: Subject,
  dialect: Target['dialect'],
  only: string | undefined,
  sources: KeySource[],
): Promise<Finding[]> {
  const { ids, store, dispatcher, command } = subject;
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
  // The service shows counters only to its admin.
  const series = dialect === 'http' ? [] : await seriesFindings(ids, only, command);
  if (only !== undefined && chosen.length + series.length === 0)
    findings.push(danger('headroom', notFound(only, 'this database')));
  for (const state of chosen) findings.push(headroomFinding(state, command));
  findings.push(...(await markFindings(ids, only, command)));
  findings.push(...series);

  const checks: KeyCheck[] = [];
  for (const { name, column } of sources) {
    const sequence = sequenceFor(states, name, column);
    try {
      checks.push(await readKeys(subject, sequence, column));
    } catch (error) {
      findings.push(danger('keys', error));
    }
  }

  const names = [...new Set([...chosen, ...checks].map(({ name }) => name))];
  const schemas = await Deadline.call(
    dispatcher.clock,
    () => 'Could not read the other schemas',
    undefined,
    (deadline) => dispatcher.run(deadline, (attempt) => checkSchemas(store, names, checks, command, attempt)),
  ).catch(
    (error: unknown): SchemaReport => ({
      findings: [{ level: 'unknown', check: 'schemas', message: messageOf(error) }],
    }),
  );
  for (const check of checks) findings.push(...keyColumnFindings(check, schemas.elsewhere?.get(check.name), command));
  return [...findings, ...schemas.findings];
}

/** A sequence that has no row is given by its name. */
async function readKeys(subject: Subject, sequence: SequenceState | string, column: string): Promise<KeyCheck> {
  const { name, next, max } = typeof sequence === 'string' ? { name: sequence, next: 1n, max: undefined } : sequence;
  const measure = (range?: KeyRange): Promise<KeyColumn> =>
    subject.dispatcher.call(`read the largest key of ${show(column)}`, (attempt) =>
      keyColumnOf(subject.store, column)(attempt, range),
    );
  let all = await measure();
  // Keys above the max are another counter's, and must not hide this one's.
  if (max !== undefined && (all.largest ?? 0n) > max) all = await measure({ first: 0n, last: max });
  const key = await withoutPlaceholder(all, next, measure);
  // Read again after the keys, or those of a frame reserved in between would seem to be ahead of it.
  const state = typeof sequence === 'string' ? undefined : ((await subject.ids.describe(name)) ?? sequence);
  return { column, name, state, key, hasLayout: subject.hasLayout };
}

/** The library's messages end with their cure. */
function danger(check: string, error: unknown): Finding {
  const [, message = messageOf(error), cure] = /^(.*\.) ([A-Z][^.]*\.)$/s.exec(messageOf(error)) ?? [];
  return { level: 'danger', check, message, cure };
}
