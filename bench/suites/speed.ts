import {
  compilePeers,
  ECLIPSELINK,
  hasJavaPeers,
  hibernateTable,
  JAVA_MISSING,
  type PeerKind,
  startPeer,
} from '../../test/support/java.js';
import { alternate, type Contender, enter } from '../contender.js';
import { hasPgbench, pgbench } from '../pgbench.js';
import { type Bench, type Comparison, compare, type Figure, figure, type Results } from '../results.js';

const UNIT = 'IDs/s';

async function javaContender({ url, query }: Bench, kind: PeerKind): Promise<Contender> {
  await query(`CREATE SCHEMA ${kind.library}`);
  const peer = await startPeer(kind, url, kind.library);
  await peer.ask('allocate 3000');
  return { measure: (ms) => peer.ask(`allocate ${ms}`), stop: peer.stop };
}

async function besideJava(bench: Bench): Promise<Comparison[]> {
  compilePeers();
  const { url } = bench;
  const fixed = await enter('speed', 'next', { url, variant: 'fixed' });
  await fixed.measure(3000);
  const contenders = {
    fixed,
    defaults: await enter('speed', 'next', { url }),
    eclipselink: await javaContender(bench, ECLIPSELINK),
    hibernate: await javaContender(bench, hibernateTable('pooled', 50)),
    commits: pgbench(url, 1, 'prepared'),
  };
  const samples = await alternate(contenders, { amount: 400, rounds: 7, warmUp: 0 });
  const peers = [figure('EclipseLink 2.7', samples.eclipselink), figure('Hibernate 3.6, pooled', samples.hibernate)];
  const floor = figure(
    'pgbench, prepared, times 50',
    samples.commits.map((rate) => rate * 50),
  );
  const atFifty = figure('`await next()`, fixed frames of 50', samples.fixed);
  return [
    compare(UNIT, atFifty, floor),
    ...peers.map((peer) => compare(UNIT, atFifty, peer, { atLeast: 1.3 })),
    ...peers.map((peer) => compare(UNIT, figure('`await next()`', samples.defaults), peer, { atLeast: 50 })),
  ];
}

export async function speed(bench: Bench): Promise<Results> {
  const start = (name: string, variant?: string): Promise<Contender> =>
    enter('speed', name, { url: bench.url, variant });
  const contenders = {
    '`tryNext() ?? await next()`': await start('tryNext'),
    'a bare counter': await start('tryNext', 'bare'),
    'the same, from one huge frame': await start('tryNext', 'one frame'),
    'the same, above 2^31': await start('tryNext', 'high'),
    '`await next()`': await start('next'),
    '`await Promise.resolve(n++)`': await start('next', 'bare'),
    '`nextval`, 16 at a time': await start('nextval'),
    '`crypto.randomUUID`': await start('generator', 'uuid'),
    '`hyperid`': await start('generator', 'hyperid'),
    '`@sapphire/snowflake`': await start('generator', 'snowflake'),
  };
  const samples = await alternate(contenders, { amount: 350, rounds: 7, warmUp: 1 });
  const of = (name: keyof typeof contenders): Figure => figure(name, samples[name]);
  const [tryNext, next] = [of('`tryNext() ?? await next()`'), of('`await next()`')];
  const generators = [of('`crypto.randomUUID`'), of('`hyperid`'), of('`@sapphire/snowflake`')];
  return {
    comparisons: [
      compare(UNIT, tryNext, of('a bare counter'), { atLeast: 0.6 }),
      compare(
        UNIT,
        { ...of('the same, from one huge frame'), name: `${tryNext.name}, no refills` },
        of('a bare counter'),
      ),
      compare(UNIT, { ...of('the same, above 2^31'), name: `${tryNext.name}, above 2^31` }, tryNext, { atLeast: 0.7 }),
      compare(UNIT, next, of('`await Promise.resolve(n++)`'), { atLeast: 0.85 }),
      compare(UNIT, next, of('`nextval`, 16 at a time'), { atLeast: 400 }),
      ...generators.map((generator) => compare(UNIT, tryNext, generator, { atLeast: 5 })),
      ...(hasJavaPeers && hasPgbench ? await besideJava(bench) : []),
    ],
    skipped: hasJavaPeers && hasPgbench ? [] : [`${JAVA_MISSING}; and their floor needs pgbench`],
  };
}
