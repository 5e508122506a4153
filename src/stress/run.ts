import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { Knex } from 'knex';
import { messageOf } from '../errors.js';
import { databaseOf } from './application-db.js';
import { audit } from './audit.js';
import { Chaos } from './chaos.js';
import type { ClientProcess, Fleet } from './client-process.js';
import { traceCollision } from './collision.js';
import { Ledger } from './ledger.js';
import { type Job, type Plan, qualified, type StrategyName } from './plan.js';
import { Restores } from './restores.js';
import type { Collision, RunResult } from './results.js';
import { Workspace } from './workspace.js';

/** One strategy with one number of clients, from fresh tables to checked books. */
export class Run {
  readonly #plan: Plan;
  readonly #strategy: StrategyName;
  readonly #clients: number;
  readonly #fleet: Fleet;
  readonly #workspace: Workspace;
  readonly #chaos: Chaos | undefined;
  readonly #working = new Set<ClientProcess>();
  readonly #deaths: string[] = [];
  #restores: Restores | undefined;
  #done = 0;

  constructor(plan: Plan, strategy: StrategyName, clients: number, fleet: Fleet) {
    this.#plan = plan;
    this.#strategy = strategy;
    this.#clients = clients;
    this.#fleet = fleet;
    this.#workspace = new Workspace(plan);
    const hasConnections = databaseOf(plan.url).dialect !== 'sqlite' || plan.service !== undefined;
    this.#chaos = plan.chaos ? new Chaos(plan, hasConnections) : undefined;
  }

  async execute(
    signal: AbortSignal,
    onProgress: (done: number) => void,
  ): Promise<{ result: RunResult; collision?: Collision }> {
    const folder = await mkdtemp(join(tmpdir(), 'idframe-stress-'));
    try {
      const db = await this.#workspace.create(this.#strategy);
      if (this.#plan.restore) this.#restores = new Restores(this.#plan, db, this.#workspace.tables);
      const jobs = Array.from({ length: this.#clients }, (_, client) => this.#job(client, folder));
      const seconds = await this.#load(jobs, onProgress);
      await this.#restores?.finish();
      signal.throwIfAborted();
      return await this.#account(
        db,
        jobs.map(({ journal }) => journal),
        seconds,
      );
    } finally {
      await rm(folder, { recursive: true, force: true });
      await this.#workspace.remove();
    }
  }

  #job(client: number, folder: string): Job {
    const plan = this.#plan;
    const share = Math.floor((plan.inserts + this.#clients - 1 - client) / this.#clients);
    const inserts = plan.durationMs ? Number.MAX_SAFE_INTEGER : share;
    return {
      plan,
      strategy: this.#strategy,
      tables: this.#workspace.tables,
      client,
      life: 0,
      inserts,
      journal: join(folder, `${client}`),
    };
  }

  /** All clients connect first, and then start together. Resolves to the seconds that they took. */
  async #load(jobs: Job[], onProgress: (done: number) => void): Promise<number> {
    const ready = await Promise.all(jobs.map((job) => this.#prepare(job)));
    const startedAt = performance.now();
    const stopAt = this.#plan.durationMs && Date.now() + this.#plan.durationMs;
    await Promise.all(jobs.map((job, seat) => this.#work(job, ready[seat], stopAt, onProgress)));
    return (performance.now() - startedAt) / 1000;
  }

  async #prepare(job: Job): Promise<ClientProcess | undefined> {
    let client: ClientProcess | undefined;
    try {
      client = this.#fleet.at(job.client);
      await client.ask({ type: 'prepare', job });
      return client;
    } catch (error) {
      await this.#mourn(job, client, error);
      return undefined;
    }
  }

  /** A client that chaos has killed is replaced by one that does the rest of its share. */
  async #work(
    job: Job,
    first: ClientProcess | undefined,
    stopAt: number | undefined,
    onProgress: (done: number) => void,
  ): Promise<void> {
    for (let client = first, life = 1; client; life++) {
      client.onProgress = (inserts) => {
        this.#done += inserts;
        onProgress(this.#done);
        this.#restores?.strike(this.#done);
        this.#chaos?.strike(
          this.#done,
          [...this.#working].filter(({ usable }) => usable),
        );
      };
      this.#working.add(client);
      const failure = await client.ask({ type: 'start', stopAt }).catch((error: unknown) => error);
      this.#working.delete(client);
      if (failure === undefined) return;
      if (!client.wasKilled) return this.#mourn(job, client, failure);
      await client.exited;
      const begun = stopAt ? 0 : (await Ledger.of([job.journal])).attempted;
      client = await this.#prepare({ ...job, life, inserts: job.inserts - begun });
    }
  }

  async #mourn(job: Job, client: ClientProcess | undefined, error: unknown): Promise<void> {
    this.#deaths.push(`client ${job.client + 1}: ${messageOf(error)}`);
    await client?.kill();
  }

  async #account(db: Knex, journals: string[], seconds: number): Promise<{ result: RunResult; collision?: Collision }> {
    const { tables } = this.#workspace;
    const ledger = await Ledger.of(journals);
    const { tableRows, booksBalance } = await audit(db, qualified(tables, tables.rows), ledger);
    const { attempted, firstViolation, waits } = ledger;
    const uniqueViolations = ledger.count('violation');
    const run = { strategy: this.#strategy, clients: this.#clients };
    const result = {
      ...run,
      attempted,
      inserted: tableRows,
      uniqueViolations,
      otherErrors: attempted - tableRows - uniqueViolations,
      firstError: ledger.firstError,
      rolledBack: ledger.count('rolled-back'),
      tableRows,
      booksBalance,
      issued: ledger.count('issued'),
      duplicatesIssued: ledger.count('issued') - ledger.issued.size,
      reservations: ledger.count('reserved'),
      batches: ledger.count('batch'),
      seconds: Number(seconds.toFixed(3)),
      insertsPerSecond: Math.round(tableRows / seconds),
      waitP50Ms: waits.percentile(50) / 1000,
      waitP99Ms: waits.percentile(99) / 1000,
      kills: this.#chaos?.kills ?? 0,
      cuts: this.#chaos?.cuts ?? 0,
      restores: this.#restores?.count ?? 0,
      repairs: ledger.count('repaired'),
      refusals: ledger.count('refused'),
      deaths: this.#deaths,
    };
    if (!firstViolation) return { result };
    return {
      result,
      collision: { ...run, id: firstViolation.id, events: await traceCollision(journals, firstViolation) },
    };
  }
}
