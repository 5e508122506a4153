import { setTimeout as sleep } from 'node:timers/promises';
import { expect, it, onTestFinished } from 'vitest';
import { duplicatesIn, range } from '../support/ids.js';
import { launchCommand, launchScript } from '../support/programs.js';
import { suiteNeedingProgram } from '../support/requirements.js';
import { eventually } from '../support/system.js';
import { hasPatroni, PatroniCluster } from './patroni.js';

const PATIENCE_MS = 120_000;
const MOST_NEWCOMERS = 500;

/** Draws `count` IDs in small frames, or fewer if it is told to stop. A call that fails ends the process. */
const CLIENT = `let left = data.count;
  process.on('SIGTERM', () => (left = 0));
  const sequence = idframe.createAllocator(data.options).sequence('s', { frameSize: 5, maxFrameSize: 5 });
  while (left-- > 0) {
    console.log(await sequence.next());
    await new Promise((resolve) => setTimeout(resolve, 10));
  }`;

const idsOf = ({ output }) => output.stdout.split('\n').filter(Boolean);

/** Three processes that draw all along, and beside them one after another that starts, draws 20 IDs and ends. */
function startLoad(options) {
  const launch = (count) => launchScript(CLIENT, { count, options: { ...options, timeoutMs: PATIENCE_MS } });
  const residents = range(1, 3).map(() => launch(30_000));
  const newcomers = [];
  let isOver = false;
  const arriving = (async () => {
    while (!isOver && newcomers.length < MOST_NEWCOMERS) {
      newcomers.push(launch(20));
      await newcomers.at(-1).finished;
      await sleep(200);
    }
  })();
  onTestFinished(() => {
    isOver = true;
  });

  return {
    /** Resolves once every resident that has not failed, and a process that starts after this call, have drawn. */
    async progress() {
      const [counts, started] = [residents.map((each) => idsOf(each).length), newcomers.length];
      const hasDrawn = (each, index) => each.child.exitCode !== null || idsOf(each).length > counts[index] + 20;
      await eventually(() => newcomers.length > started + 1 && residents.every(hasDrawn), PATIENCE_MS);
    },
    async finish() {
      isOver = true;
      for (const { child } of residents) child.kill('SIGTERM');
      await arriving;
      const all = [...residents, ...newcomers];
      const ends = await Promise.all(all.map(({ finished }) => finished));
      const ids = all.flatMap(idsOf);
      console.log(`${ids.length} IDs from ${all.length} processes, ${duplicatesIn(ids)} repeated.`);
      return {
        duplicates: duplicatesIn(ids),
        failures: ends.filter(({ status }) => status !== 0).map(({ stderr }) => stderr),
      };
    },
  };
}

/** Under load: a switchover, and then the death of a leader whose standbys have fallen behind. */
async function failOverTwice({ synchronous = false, ...options }, before = async (_url) => {}) {
  const cluster = new PatroniCluster(synchronous);
  onTestFinished(() => cluster.destroy());
  await cluster.start();
  await before(cluster.url);
  const load = startLoad({ url: cluster.url, ...options });
  await load.progress();

  await cluster.switchOver();
  await load.progress();

  const leader = await cluster.settled();
  await cluster.stallStandbys(leader);
  // A guarded draw now waits, so only the control can show progress.
  await (synchronous || options.waitForReplicas ? sleep(2000) : load.progress());
  await cluster.kill(leader);
  await cluster.settled();
  await load.progress();
  return load.finish();
}

suiteNeedingProgram('patroni', hasPatroni, 'a Patroni cluster of three', () => {
  it('repeats no ID and fails no call with synchronous_mode', async () => {
    const doctor = async (url) => {
      const { status, stdout } = await launchCommand(['doctor', '--url', url]).finished;
      expect([status, stdout]).toEqual([0, expect.stringContaining('Commits wait for a synchronous standby')]);
    };
    expect(await failOverTwice({ synchronous: true }, doctor)).toEqual({ duplicates: 0, failures: [] });
  });

  it('repeats no ID and fails no call with waitForReplicas', async () => {
    expect(await failOverTwice({ waitForReplicas: 1 })).toEqual({ duplicates: 0, failures: [] });
  });

  it('control: with neither, a fresh process repeats IDs, and a running one refuses', async () => {
    const { duplicates, failures } = await failOverTwice({});
    expect(duplicates).toBeGreaterThan(0);
    expect(failures).toContainEqual(expect.stringContaining('REWOUND'));
  });
});
