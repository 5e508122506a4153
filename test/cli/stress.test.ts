import { execFileSync } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { expect, it, onTestFinished } from 'vitest';
import { audit } from '../../src/stress/audit.js';
import { Journal } from '../../src/stress/journal.js';
import { Ledger } from '../../src/stress/ledger.js';
import { judge } from '../../src/stress/series/run.js';
import { newDatabase } from '../orm/compare/world.js';
import { chromiumProgram, openPage } from '../support/browser.js';
import { ALL, onEach, sandboxAt, tempFolder } from '../support/databases.js';
import { idframe, idframeJson, launchCommand } from '../support/programs.js';
import { suiteNeedingProgram } from '../support/requirements.js';
import { eventually } from '../support/system.js';

const TABLES = {
  sqlite: "SELECT name FROM sqlite_schema WHERE name LIKE 'idframe_stress%' AND type = 'table'",
  oracle: 'SELECT table_name AS "name" FROM user_tables WHERE table_name LIKE \'idframe_stress%\'',
  mysql: `SELECT table_name AS name FROM information_schema.tables
    WHERE table_name LIKE 'idframe_stress%' AND table_schema = DATABASE()`,
  other: "SELECT table_name AS name FROM information_schema.tables WHERE table_name LIKE 'idframe_stress%'",
};

/** For a test that looks for a run's tables: their names are random, and other files run `stress` meanwhile. */
async function ownDatabase(name) {
  const { url, drop } = await newDatabase(name);
  onTestFinished(drop);
  return sandboxAt(url);
}

async function stressTables(db) {
  const rows = await db.knex.from(db.knex.raw(`(${TABLES[db.dialect] ?? TABLES.other}) t`));
  return rows.map(({ name }) => name).sort();
}

function clientsOf(child) {
  return execFileSync('pgrep', ['-P', String(child.pid)], { encoding: 'utf8' })
    .trim()
    .split('\n')
    .map(Number);
}

/** Starts a long run, and waits until it inserts. */
async function underLoad(db, seconds = 60) {
  const tmp = tempFolder();
  const run = launchCommand(['stress', '--url', db.url, '--clients', '2', '--duration', `${seconds}`, '--json'], {
    env: { TMPDIR: tmp },
  });
  const rowsTable = await eventually(async () => (await stressTables(db)).find((name) => name.endsWith('_rows')));
  await eventually(() => db.knex(rowsTable).first());
  return { ...run, rowsTable, tmp };
}

onEach(ALL, 'stress', (sandbox, name) => {
  it('shows violations for every broken strategy and none for idframe, and leaves nothing behind', async () => {
    const db = await ownDatabase(name);
    const flags = ['--clients', '3', '--inserts', '1000', '--frame-size', '10', '--rollback', '10%', '--latency', '1'];
    const { status, runs } = await idframeJson(['stress', '--url', db.url, ...flags]);
    expect([status, runs.length]).toEqual([0, 5]);
    for (const run of runs) {
      expect(run).toMatchObject({ attempted: 1000, booksBalance: true, deaths: [] });
      expect(run.inserted + run.uniqueViolations + run.otherErrors).toBe(1000);
      expect([run.strategy, run.uniqueViolations > 0]).toEqual([run.strategy, run.strategy !== 'idframe']);
    }
    expect(runs.at(-1)).toMatchObject({ strategy: 'idframe', inserted: 1000, duplicatesIssued: 0 });
    expect(await stressTables(db)).toEqual([]);
  });

  it('accounts for every ID under chaos', async () => {
    const db = await sandbox();
    const { status, runs } = await idframeJson([
      'stress',
      '--url',
      db.url,
      '--chaos',
      '--clients',
      '2',
      '--inserts',
      '1500',
    ]);
    expect([status, runs]).toMatchObject([
      0,
      [{ strategy: 'idframe', attempted: 1500, duplicatesIssued: 0, booksBalance: true }],
    ]);
    expect([runs[0].kills > 0, runs[0].cuts > 0]).toEqual([true, db.dialect !== 'sqlite']);
    expect(runs[0].inserted).toBeGreaterThan(1400);
  });
});

onEach(['sqlite', 'postgres', 'mysql'], 'stress', (sandbox, name) => {
  it('shows a restore repeating IDs, and a witness ending that', async () => {
    const db = await ownDatabase(name);
    const report = join(tempFolder(), 'report.html');
    const args = ['stress', '--url', db.url, '--restore', '--clients', '2', '--inserts', '700', '--frame-size', '10'];
    const control = await idframeJson(args);
    expect([control.status, control.runs[0].duplicatesIssued > 0]).toEqual([1, true]);
    expect(control.verdict).toContain('add --witness');
    const marks = join(tempFolder(), 'witness.db');
    const { status, runs } = await idframeJson([...args, '--witness', `sqlite:${marks}`, '--report', report]);
    expect([status, runs[0].duplicatesIssued, runs[0].restores > 0, runs[0].repairs > 0]).toEqual([0, 0, true, true]);
    expect(readFileSync(report, 'utf8')).toMatch(/as the witness.*the counter was set back \d+ time/s);
    expect([await stressTables(db), await stressTables(await sandboxAt(`sqlite:${marks}`))]).toEqual([[], []]);
  });

  it('accounts for every ID under chaos when reservations travel in batches', async () => {
    const flags = [
      '--chaos',
      '--clients',
      '2',
      '--inserts',
      '1200',
      '--sequences',
      '40',
      '--concurrency',
      '32',
      '--frame-size',
      '2',
    ];
    const { status, runs } = await idframeJson(['stress', '--url', (await sandbox()).url, ...flags]);
    expect([status, runs[0].duplicatesIssued, runs[0].batches > 0, runs[0].kills > 0]).toEqual([0, 0, true, true]);
  });
});

onEach(['postgres'], 'stress', (sandbox, name) => {
  it('finds update-then-select sound with one client, and explains it', async () => {
    const flags = ['--clients', '1', '--inserts', '500', '--strategy', 'update-then-select'];
    const { stdout } = await idframe(['stress', '--url', (await sandbox()).url, ...flags]);
    expect(stdout).toMatch(/0 ms latency.*update-then-select +1 +500 +0 .*two transactions.*PASSED/s);
    expect(stdout).not.toContain('Idframe_1');
  });

  it('removes its tables, journals and processes on Ctrl-C', async () => {
    const db = await ownDatabase(name);
    const { child, finished, tmp } = await underLoad(db);
    const clients = clientsOf(child);
    for (const pid of [...clients, child.pid]) process.kill(pid, 'SIGINT');
    expect([(await finished).status, await stressTables(db), readdirSync(tmp), clients.length]).toEqual([
      130,
      [],
      [],
      2,
    ]);
    for (const pid of clients) expect(() => process.kill(pid, 0)).toThrow(/ESRCH/);
  });

  it.each([
    ['a client dies', /a client died/, ({ child }) => process.kill(clientsOf(child)[0], 'SIGKILL')],
    ['rows go missing', /do not match/, ({ rowsTable }, db) => db.knex(rowsTable).delete()],
    [
      'idframe has a violation',
      /idframe with 2 clients had [1-9]/,
      ({ rowsTable }, db) => db.sql(`INSERT INTO ${rowsTable} SELECT max(id) + 300, 0 FROM ${rowsTable}`),
    ],
  ])('exits 1 if %s', async (_, verdict, interfere) => {
    const db = await ownDatabase(name);
    const run = await underLoad(db, 3);
    await interfere(run, db);
    const { status, stdout } = await run.finished;
    expect([status, JSON.parse(stdout).verdict]).toEqual([1, expect.stringMatching(verdict)]);
  });
});

onEach(['postgres', 'sqlite'], 'stress --series', (_, name) => {
  it('shows that only the gapless series has neither repeats nor gaps, and leaves no table', async () => {
    const db = await ownDatabase(name);
    const flags = ['--clients', '2', '--inserts', '120', '--rollback', '20%', '--url', db.url];
    const { status, runs } = await idframeJson(['stress', '--series', ...flags]);
    const faults = runs.map(({ strategy, repeated, missing }) => [strategy, repeated > 0, missing > 0]);
    expect([status, faults]).toEqual([
      0,
      [
        ['max-plus-one', true, false],
        ...(name === 'sqlite' ? [] : [['native-sequence', false, true]]),
        ['frames', false, true],
        ['gapless', false, false],
      ],
    ]);
    expect(await stressTables(db)).toEqual([]);
  });
});

it('stress --series fails a run with a gap, a repeat or a lost row', () => {
  const run = { strategy: 'gapless', clients: 1, committed: 5, repeated: 0, missing: 0 };
  const faults = [{}, { missing: 1 }, { repeated: 1 }, { strategy: 'frames', repeated: 1 }, { committed: 4 }];
  expect(faults.map((fault) => judge([{ ...run, ...fault }], 5).passed)).toEqual([true, false, false, false, false]);
});

onEach(['sqlite'], "stress's books", (sandbox) => {
  it('count an ID that was issued twice but inserted once, and allow for an insert that was broken off', async () => {
    const db = await sandbox();
    await db.sql(`CREATE TABLE ${db.table} AS SELECT 1 AS id UNION SELECT 2`);
    const path = join(tempFolder(), 'journal');
    const journal = new Journal(path);
    for (const [kind, id] of [
      ['issued', 1],
      ['rolled-back', 1],
      ['issued', 1],
      ['committed', 1],
      ['issued', 2],
    ])
      journal.write(kind, id);
    journal.close();
    const ledger = await Ledger.of([path]);
    expect([ledger.count('issued'), ledger.issued.size]).toEqual([3, 2]);
    expect(await audit(db.knex, db.table, ledger)).toEqual({ tableRows: 2, booksBalance: true });
    await db.sql(`UPDATE ${db.table} SET id = 3 WHERE id = 2`);
    expect((await audit(db.knex, db.table, ledger)).booksBalance).toBe(false);
  });
});

suiteNeedingProgram('chromium', chromiumProgram, 'the stress report', () => {
  it('shows the verdict, the charts and a real collision, fetches nothing, and keeps text as text', async () => {
    const cwd = tempFolder();
    const flags = [
      '--clients',
      '1,3',
      '--inserts',
      '1500',
      '--strategy',
      'update-then-select,idframe',
      '--report',
      'r.html',
    ];
    const { runs, collision } = await idframeJson(['stress', '--url', 'sqlite:<img src=x>.db', ...flags], { cwd });
    const { page, seen } = await openPage();
    await page.goto(pathToFileURL(join(cwd, 'r.html')).href);
    expect(await page.textContent('.verdict')).toMatch(/^PASSED. idframe had no violation in 3,000 inserts/);
    expect(await page.textContent('body')).toContain('<img src=x>.db');
    const violations = await page
      .getByRole('img', { name: 'Primary-key violations' })
      .locator('rect + text')
      .allTextContents();
    expect(violations).toEqual(runs.map((run) => run.uniqueViolations.toLocaleString('en-US')));
    const steps = await page
      .getByRole('img', { name: /collision/ })
      .locator('rect + text')
      .allTextContents();
    expect(steps.filter((text) => text === `hands out ${collision.id}`).length).toBeGreaterThan(1);
    expect(steps.filter((text) => /^(UPDATE|SELECT)/.test(text)).slice(0, 2)).toEqual([
      'UPDATE counter + 50',
      'UPDATE counter + 50',
    ]);
    expect([seen.requests.length, seen.errors]).toEqual([1, []]);
  });
});
