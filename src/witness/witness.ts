import { Attempts, atOnce } from '../allocator/attempts.js';
import type { WitnessView } from '../allocator/context.js';
import type { Guard } from '../allocator/guard.js';
import { Counters } from '../batching/counters.js';
import { type IdframeError, invalid, messageOf, show } from '../errors.js';
import type { Ticket } from '../scheduling/ticket.js';
import {
  concurrencyOf,
  type Finding,
  type FrameStore,
  type Location,
  type Page,
  type SequenceState,
} from '../stores/frame-store.js';
import { WitnessGuard } from './guard.js';
import { Marks, WitnessError } from './marks.js';

export function witnessIsMain(): IdframeError {
  return invalid('The witness is the main table itself, and would go back with it. Give a database on another server.');
}

/** A second store that fails independently, with time limits and a queue of its own. */
export class Witness implements WitnessView {
  readonly #store: FrameStore;
  readonly #attempts: Attempts;
  readonly #marks: Marks;
  readonly #main: { store: FrameStore; attempts: Attempts };
  #areApart = false;

  constructor(store: FrameStore, main: { store: FrameStore; attempts: Attempts }) {
    const { clock, timeoutMs } = main.attempts;
    const blame = (error: IdframeError): IdframeError => (error.code === 'CLOSED' ? error : new WitnessError(error));
    this.#store = store;
    this.#main = main;
    this.#attempts = new Attempts(timeoutMs, { clock, concurrency: concurrencyOf(store), blame });
    this.#marks = new Marks(new Counters(store, this.#attempts.lane), clock);
  }

  guardFor(counters: Counters, space?: string): Guard {
    return new WitnessGuard(counters, this.#marks, space, (ticket) => this.#checkApart(ticket));
  }

  async mark(name: string): Promise<bigint | undefined> {
    const read = atOnce((ticket) => this.#marks.read(ticket, name));
    return (await this.#attempts.retry(() => `read the mark of ${show(name)}`, read)) || undefined;
  }

  marks(page: Page): Promise<SequenceState[]> {
    return this.#attempts.run('list the marks', (attempt) => this.#store.list(page, attempt));
  }

  async check(): Promise<void> {
    const store = this.#store;
    await this.#attempts.once<unknown>((attempt) => store.check?.(attempt) ?? store.list({ limit: 1 }, attempt), false);
    if (!this.#areApart)
      await this.#attempts.retry(
        () => 'locate the witness',
        atOnce((ticket) => this.#checkApart(ticket)),
      );
  }

  async inspect(): Promise<Finding[]> {
    const check = 'witness';
    try {
      const own = await this.#attempts.once(async (attempt) => this.#store.inspect?.(attempt) ?? [], false);
      const findings = own
        .filter((finding) => finding.check !== 'other systems')
        .map((finding) => ({ ...finding, check: `${check} ${finding.check}` }));
      const [main, witness] = await this.#attempts.retry(
        () => 'locate the witness',
        atOnce((ticket) => this.#locate(ticket)),
      );
      if (!main || main.server !== witness?.server) return findings;
      if (main.table === witness.table)
        return [...findings, { level: 'danger', check, message: witnessIsMain().message }];
      const message = 'The witness and the counters are on one server, so a restore or a failover can set both back.';
      return [...findings, { level: 'warning', check, message, cure: 'Move the witness to another server.' }];
    } catch (error) {
      return [{ level: 'danger', check, message: messageOf(error) }];
    }
  }

  close(): Promise<void> {
    this.#attempts.close();
    return this.#store.close();
  }

  async #checkApart(ticket: Ticket): Promise<void> {
    if (this.#areApart) return;
    const [main, witness] = await this.#locate(ticket);
    if (main && main.server === witness?.server && main.table === witness.table) throw witnessIsMain();
    this.#areApart = true;
  }

  /** A store that cannot say where it is, or an account that may not ask, is taken to be elsewhere. */
  async #locate(ticket: Ticket): Promise<(Location | undefined)[]> {
    const locations: (Location | undefined)[] = [];
    for (const { store, attempts } of [this.#main, { store: this.#store, attempts: this.#attempts }]) {
      const location = attempts.step(ticket, async (attempt) => store.locate?.(attempt));
      locations.push(
        await location.catch((error: IdframeError) => (error.retryable ? Promise.reject(error) : undefined)),
      );
    }
    return locations;
  }
}
