import { type IdframeError, invalid, messageOf } from '../errors.js';
import { Counters } from '../scheduling/counters.js';
import type { Deadline } from '../scheduling/deadline.js';
import { Dispatcher } from '../scheduling/dispatcher.js';
import { concurrencyOf, type Finding, type FrameStore, type Location } from '../stores/frame-store.js';
import { Marks, WitnessError } from './marks.js';

export function witnessIsMain(): IdframeError {
  return invalid('The witness is the main table itself, and would go back with it. Give a database on another server.');
}

/** A second store that fails independently, with a dispatcher of its own. */
export class Witness {
  readonly counters: Counters;
  readonly #main: Counters;
  #areApart = false;

  constructor(store: FrameStore, main: Counters) {
    const reword = (error: IdframeError): IdframeError => (error.code === 'CLOSED' ? error : new WitnessError(error));
    this.counters = new Counters(store, new Dispatcher(main.dispatcher.clock, concurrencyOf(store), reword));
    this.#main = main;
  }

  marksFor(space?: string): Marks {
    return new Marks(this.counters, (deadline) => this.#checkApart(deadline), space);
  }

  async #checkApart(deadline: Deadline): Promise<void> {
    if (this.#areApart) return;
    const [main, witness] = await this.#locate(deadline);
    if (main && main.server === witness?.server && main.table === witness.table) throw witnessIsMain();
    this.#areApart = true;
  }

  async inspect(deadline: Deadline): Promise<Finding[]> {
    const check = 'witness';
    const { store, dispatcher } = this.counters;
    try {
      const own = await dispatcher.run(deadline, async (attempt) => store.inspect?.(attempt) ?? []);
      const findings = own
        .filter((finding) => finding.check !== 'other systems')
        .map((finding) => ({ ...finding, check: `${check} ${finding.check}` }));
      const [main, witness] = await deadline.retry(() => this.#locate(deadline));
      if (!main || main.server !== witness?.server) return findings;
      if (main.table === witness.table)
        return [...findings, { level: 'danger', check, message: witnessIsMain().message }];
      const message = 'The witness and the counters are on one server, so a restore or a failover can set both back.';
      return [...findings, { level: 'warning', check, message, cure: 'Move the witness to another server.' }];
    } catch (error) {
      return [{ level: 'danger', check, message: messageOf(error) }];
    }
  }

  /** A store that cannot say where it is, or an account that may not ask, is taken to be elsewhere. */
  async #locate(deadline: Deadline): Promise<(Location | undefined)[]> {
    const locations: (Location | undefined)[] = [];
    for (const { store, dispatcher } of [this.#main, this.counters]) {
      const location = dispatcher.run(deadline, async (attempt) => store.locate?.(attempt));
      locations.push(
        await location.catch((error: IdframeError) =>
          deadline.isEnded || error.retryable ? Promise.reject(error) : undefined,
        ),
      );
    }
    return locations;
  }
}
