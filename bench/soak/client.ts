import { once } from 'node:events';
import { openSync, writeSync } from 'node:fs';
import { setImmediate as yieldToEvents } from 'node:timers/promises';
import { createAllocator, type IdframeError } from 'idframe';
import { trackSockets } from '../../src/stress/client/sockets.js';

export interface Orders {
  url: string;
  witness: string | undefined;
  journal: string;
}

/** What has happened since the last report. */
export interface Report {
  ids: number;
  reservations: number;
  repairs: number;
  framesLost: number;
  refusals: number;
}

const IDS_IN_A_ROUND = 8000;

const cutConnections = trackSockets();
process.on('disconnect', () => process.exit());
const [{ url, witness, journal }] = (await once(process, 'message')) as [Orders];
process.on('message', cutConnections);

const sequence = createAllocator({ url, witness }).sequence('soak', { frameSize: 2000, maxFrameSize: 8000 });
const file = openSync(journal, 'a');
let before = sequence.stats();
let refusals = 0;

/** Every ID is looked at, and each run of consecutive ones is on file before it counts as handed out. */
async function drawRound(): Promise<number> {
  const runs: number[] = [];
  let [count, last] = [0, -1];
  try {
    for (; count < IDS_IN_A_ROUND; count++) {
      const id = sequence.tryNext() ?? (await sequence.next());
      if (id !== last + 1) runs.push(last, id);
      last = id;
    }
  } catch (error) {
    // A supervisor would restart a process that is refused, and the new one would remember nothing.
    if ((error as IdframeError).code === 'REWOUND') {
      refusals++;
      sequence.reset();
    }
  }
  if (count > 0) writeSync(file, new Float64Array([...runs.slice(1), last]));
  return count;
}

for (;;) {
  const ids = await drawRound();
  const now = sequence.stats();
  const [reservations, repairs, framesLost] = (['reservations', 'repairs', 'framesLost'] as const).map(
    (key) => now[key] - before[key],
  );
  process.send?.({ ids, reservations, repairs, framesLost, refusals } as Report);
  [before, refusals] = [now, 0];
  await yieldToEvents();
}
