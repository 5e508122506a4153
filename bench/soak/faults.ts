import type { PostgresServer } from '../../test/support/postgres-server.js';
import { eventually } from '../../test/support/system.js';
import { type Fleet, PROCESSES } from './fleet.js';

/** A table of one row, which can be lost or set back to a backup. */
class Keeper {
  readonly server: PostgresServer;
  readonly #table: string;
  #backup = 1;

  constructor(server: PostgresServer, table: string) {
    this.server = server;
    this.#table = table;
  }

  async value(): Promise<number> {
    const read = (): Promise<Record<string, unknown>[]> => this.server.query(`SELECT next_value FROM ${this.#table}`);
    return Number((await eventually(async () => (await read())[0]))?.next_value);
  }

  async backUp(): Promise<void> {
    this.#backup = await this.value();
  }

  restore(): Promise<unknown> {
    return this.server.query(`UPDATE ${this.#table} SET next_value = ${this.#backup}`);
  }

  drop(): Promise<unknown> {
    return this.server.query(`DROP TABLE ${this.#table}`);
  }

  async crash(): Promise<void> {
    await this.server.crash();
    await this.server.start();
  }
}

/** Each resolves once its loss is over, so that there is one loss at a time. */
export function faultsOf(
  fleet: Fleet,
  servers: { main: PostgresServer; witness: PostgresServer | undefined },
  random: () => number,
): Record<string, () => Promise<unknown>> {
  const main = new Keeper(servers.main, 'idframe_sequences');
  const witness = servers.witness && new Keeper(servers.witness, 'idframe_witness');
  const seat = (): number => Math.floor(random() * PROCESSES);

  async function lose(keeper: Keeper, other: Keeper | undefined, how: 'restore' | 'drop'): Promise<void> {
    await keeper[how]();
    const reached = await other?.value();
    await eventually(async () => (await keeper.value()) >= (reached ?? 0), 120_000);
    await fleet.movedOn();
    await keeper.backUp();
  }

  return {
    'killed clients': () => fleet.replace(seat()),
    'cut connections': async () => fleet.cut(seat()),
    'crashes of the main server': () => main.crash(),
    restores: () => lose(main, witness, 'restore'),
    'dropped tables': () => lose(main, witness, 'drop'),
    ...(witness && {
      'crashes of the witness': () => witness.crash(),
      'restores of the witness': () => lose(witness, main, 'restore'),
      'lost witnesses': () => lose(witness, main, 'drop'),
    }),
  };
}
