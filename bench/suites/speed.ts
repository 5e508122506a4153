import {
  compilePeers,
  ECLIPSELINK,
  hasJavaPeers,
  hibernateTable,
  JAVA_MISSING,
  type PeerKind,
  startPeer,
} from '../../test/support/java.js';
import { alternate, type Contender, enter, pin } from '../contender.js';
import { hasPgbench, pgbench } from '../pgbench.js';
import { type Bench, type Comparison, compare, type Figure, figure, type Results } from '../results.js';

const UNIT = 'IDs/s';
const TRY_NEXT = '`tryNext() ?? await next()`';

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
    [TRY_NEXT]: await start('tryNext'),
    'a bare counter': await start('tryNext', 'bare'),
    'the same, no refills': await start('tryNext', 'one frame'),
    'the same, above 2^31': await start('tryNext', 'high'),
    'the same, above 2^31, no refills': await start('tryNext', 'high, one frame'),
    '`await next()`': await start('next'),
    '`await Promise.resolve(n++)`': await start('next', 'bare'),
    '`nextval`, 16 at a time': await start('nextval'),
    '`crypto.randomUUID`': await start('generator', 'uuid'),
    '`hyperid`': await start('generator', 'hyperid'),
    '`@sapphire/snowflake`': await start('generator', 'snowflake'),
  };
  pin(0, ...Object.values(contenders).map(({ pid }) => pid));
  const samples = await alternate(contenders, { amount: 100, rounds: 21, warmUp: 4 });
  type Name = keyof typeof contenders;
  const of = (name: Name): Figure => figure(name.replace('the same', '`tryNext()`'), samples[name]);
  const row = (work: Name, beside: Name, atLeast?: number): Comparison =>
    compare(UNIT, of(work), of(beside), atLeast === undefined ? undefined : { atLeast });
  return {
    comparisons: [
      row(TRY_NEXT, 'a bare counter', 0.75),
      row('the same, no refills', 'a bare counter'),
      row('the same, above 2^31', TRY_NEXT, 0.7),
      row('the same, above 2^31, no refills', 'the same, no refills'),
      row('`await next()`', '`await Promise.resolve(n++)`', 0.85),
      row('`await next()`', '`nextval`, 16 at a time', 400),
      row(TRY_NEXT, '`crypto.randomUUID`', 5),
      row(TRY_NEXT, '`hyperid`', 5),
      row(TRY_NEXT, '`@sapphire/snowflake`', 5),
      ...(hasJavaPeers && hasPgbench ? await besideJava(bench) : []),
    ],
    skipped: hasJavaPeers && hasPgbench ? [] : [`${JAVA_MISSING}; and their floor needs pgbench`],
  };
}
