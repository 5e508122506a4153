import { count } from './report/wording.js';
import type { RunResult } from './results.js';

function problemsOf(run: RunResult): string[] {
  const which = `${run.strategy} with ${count(run.clients, 'client')}`;
  const problems = run.deaths.map((death) => `In ${which}, a client died (${death}).`);
  if (!run.booksBalance)
    problems.push(`In ${which}, the table's ${count(run.tableRows, 'row')} do not match the clients' journals.`);
  if (run.inserted === 0) problems.push(`${which} inserted nothing${run.firstError ? `: ${run.firstError}` : '.'}`);
  if (run.strategy === 'idframe' && run.uniqueViolations + run.duplicatesIssued > 0) {
    problems.push(
      `${which} had ${count(run.uniqueViolations, 'violation')}, and issued ${count(run.duplicatesIssued, 'ID')} twice.`,
    );
  }
  return problems;
}

/** The broken strategies' violations are the expected result, and fail nothing. */
export function judge(runs: RunResult[], hasWitness: boolean): { passed: boolean; verdict: string } {
  const problems = runs.flatMap(problemsOf);
  const restores = runs.reduce((sum, run) => sum + run.restores, 0);
  if (restores > 0 && !hasWitness && problems.length > 0)
    problems.push('That is what a restore does without a witness: add --witness.');
  if (problems.length > 0) return { passed: false, verdict: `FAILED. ${problems.join(' ')}` };
  const own = runs.filter(({ strategy }) => strategy === 'idframe');
  const inserted = own.reduce((sum, run) => sum + run.inserted, 0);
  const finding =
    own.length > 0
      ? `idframe had no violation in ${count(inserted, 'insert')}, and issued no ID twice${restores > 0 ? `, through ${count(restores, 'restore')}` : ''}.`
      : 'idframe was not run.';
  return { passed: true, verdict: `PASSED. ${finding} Every run's books match its table.` };
}
