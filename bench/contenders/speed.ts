import { randomUUID } from 'node:crypto';
import { Snowflake } from '@sapphire/snowflake';
import hyperid from 'hyperid';
import pg from 'pg';
import type { Entrant, Setup } from '../contender.js';
import { freshSequence, notAscending, rateOf, rateOfQuery } from './timing.js';

interface Source {
  tryNext(): number | undefined;
  next(): Promise<number>;
}

/** The limit: no frames, and no database. It goes through the very same loops. */
class BareCounter implements Source {
  #count = 1;

  tryNext(): number {
    return this.#count++;
  }

  next(): Promise<number> {
    return Promise.resolve(this.#count++);
  }
}

const ONE_FRAME = { frameSize: 1e9, maxFrameSize: 1e9 };
const HIGH = { start: 2 ** 40 };
const OPTIONS: Record<string, object> = {
  fixed: { frameSize: 50, maxFrameSize: 50 },
  high: HIGH,
  'one frame': ONE_FRAME,
  'high, one frame': { ...HIGH, ...ONE_FRAME },
};

function sourceFor({ url, variant = '', witness }: Setup): Source {
  return variant === 'bare' ? new BareCounter() : freshSequence(url, OPTIONS[variant], witness);
}

type Loop = (source: Source, previous: number, count: number) => Promise<number>;

function drawing(batch: number, loop: Loop): Entrant {
  return async (setup) => {
    let source = sourceFor(setup);
    let previous = await source.next();
    let first = previous;
    const measure = rateOf(setup.variant === 'fixed' ? 1000 : batch, async (count) => {
      previous = await loop(source, previous, count);
    });
    return async (ms) => {
      // A new source in time to stay below 2^31, where V8 changes its ways, and within half of a huge frame.
      if (previous - first > 4e8) {
        source = sourceFor(setup);
        previous = await source.next();
        first = previous;
      }
      return measure(ms);
    };
  };
}

export const tryNext = drawing(1_000_000, async (source, before, count) => {
  let previous = before;
  for (let done = 0; done < count; done++) {
    const id = source.tryNext() ?? (await source.next());
    if (id <= previous) notAscending();
    previous = id;
  }
  return previous;
});

export const next = drawing(100_000, async (source, before, count) => {
  let previous = before;
  for (let done = 0; done < count; done++) {
    const id = await source.next();
    if (id <= previous) notAscending();
    previous = id;
  }
  return previous;
});

const GENERATORS: Record<string, () => () => unknown> = {
  uuid: () => randomUUID,
  hyperid: () => hyperid(),
  snowflake() {
    const snowflake = new Snowflake(0n);
    return () => snowflake.generate();
  },
};

/** These promise no order, and reading their strings would slow them down, so their IDs are merely kept. */
export const generator: Entrant = async ({ variant = '' }) => {
  const generate = GENERATORS[variant]?.() ?? notAscending;
  const kept: unknown[] = [];
  return rateOf(100_000, (count) => {
    for (let done = 0; done < count; done++) kept[0] = generate();
  });
};

export const nextval: Entrant = async ({ url }) => {
  const clients = Array.from({ length: 16 }, () => new pg.Client(url));
  await Promise.all(clients.map((client) => client.connect()));
  await clients[0]?.query('CREATE SEQUENCE native');
  const drawers = clients.map((client) => rateOfQuery(client, "SELECT nextval('native')", 'nextval'));
  return async (ms) => (await Promise.all(drawers.map((draw) => draw(ms)))).reduce((sum, rate) => sum + rate);
};
