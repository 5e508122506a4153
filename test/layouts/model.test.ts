import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { storedAtLeast } from '../../src/layouts/layout.js';
import { resolveLayout } from '../../src/layouts/resolve.js';
import { Reservation, raiseCounter } from '../../src/stores/sql/moves.js';
import { duplicatesIn, failureOf, range } from '../support/ids.js';
import { hibernateModel, lastUsedModel, leafModel, openJpaModel, storesLastUsed } from './peer-models.js';

const VERSIONS = ['3.6.10', '4.3.10', '4.3.11', '5.2.9', '5.2.10', '5.3.0', '5.6.7', '5.6.8', '6.4.4', '7.0.0'];
const size = fc.integer({ min: 2, max: 9 });

const plain = (layout, model, firstRow) =>
  size.map((n) => ({ layout, firstRow, lowest: 1, start: () => model({ size: n }) }));

const hibernate = (optimizer) =>
  fc
    .record({
      version: fc.constantFrom(...(optimizer === 'hilo' ? VERSIONS.slice(4) : VERSIONS)),
      size,
      initial: optimizer === 'legacy-hilo' ? fc.constant(1) : fc.constantFrom(1, 1, 3, 100),
      keyColumn: fc.constantFrom(undefined, undefined, null),
      storedLastUsed: fc.constantFrom(undefined, undefined, false),
    })
    .map((options) => {
      const { size: allocationSize, initial: initialValue, ...rest } = options;
      return {
        layout: { kind: 'hibernate', table: 't', optimizer, allocationSize, initialValue, ...rest },
        firstRow: optimizer === 'legacy-hilo' ? 0 : initialValue - (storesLastUsed(options) ? 1 : 0),
        lowest: optimizer === 'hilo' ? 1 : initialValue,
        start: () => hibernateModel({ ...options, optimizer }),
      };
    });

const SYSTEMS = {
  eclipselink: plain('eclipselink', lastUsedModel, 0),
  cosid: plain('cosid', lastUsedModel, 0),
  leaf: plain('leaf', leafModel, 1),
  openjpa: plain('openjpa', openJpaModel, 0),
  ...Object.fromEntries(
    ['none', 'pooled-lo', 'pooled', 'hilo', 'legacy-hilo'].map((name) => [`hibernate ${name}`, hibernate(name)]),
  ),
};

const ourMoves = fc.array(
  fc.record({ advances: fc.nat(3).map((n) => n === 0), amount: fc.integer({ min: 1, max: 25 }) }),
  { minLength: 3, maxLength: 10 },
);
const peerPaces = fc.array(fc.constantFrom(0, 0, 0, 1, 1, 2, 15), { minLength: 30, maxLength: 30 });

/** The peer takes some steps before each of our statements, so it also acts between our read and our write. */
async function interleave(system, moves, paces, layoutOptions = system.layout) {
  const layout = resolveLayout(layoutOptions, undefined);
  const issued = [];
  const peer = system.start();
  let stored = system.firstRow;
  let answer;
  const stepPeer = (count) => {
    for (const _ of range(1, count)) {
      const { add = 0, id } = peer.next(answer).value;
      answer = stored;
      stored += add;
      if (id !== undefined) issued.push(id);
    }
  };
  const remaining = [...paces];
  const statement =
    (change) =>
    async (...args) => {
      stepPeer(remaining.pop() ?? 1);
      return change(...args) ? { stored: BigInt(stored) } : undefined;
    };
  const setIf = (holds, value) => {
    if (holds) stored = value;
    return holds;
  };
  const table = {
    name: { quoted: 't' },
    read: statement(() => true),
    add: statement((_, step, lowest, highest) => setIf(stored >= lowest && stored <= highest, stored + Number(step))),
    raise: statement((_, to, onlyAt) =>
      setIf(onlyAt === undefined || stored === Number(onlyAt), Math.max(stored, Number(to))),
    ),
  };
  const attempt = { timeoutMs: 1000, onAbandon() {} };
  let floor = 0;
  for (const { advances, amount } of moves) {
    const move = async (attempt) => {
      if (advances) {
        await raiseCounter(table, layout, 's', BigInt(system.lowest + amount), attempt);
        floor = Math.max(floor, system.lowest + amount);
        return;
      }
      const { first, last } = await new Reservation(
        table,
        layout,
        's',
        { size: amount, max: 10n ** 9n },
        attempt,
      ).run();
      expect([first >= floor, last - first + 1n >= amount]).toEqual([true, true]);
      issued.push(...range(Number(first), Number(last)));
    };
    await move(attempt).catch((error) => expect(error.message).toMatch(/between its reads/));
  }
  stepPeer(40);
  return issued;
}

describe.each(Object.entries(SYSTEMS))('a model of %s', (_, systems) => {
  it('never shares an ID with idframe, nor is pushed below its first, and starts from the same row', async () => {
    const property = fc.asyncProperty(systems, ourMoves, peerPaces, async (system, moves, paces) => {
      const issued = await interleave(system, moves, paces);
      expect([duplicatesIn(issued), Math.min(...issued) >= system.lowest]).toEqual([0, true]);
      expect(storedAtLeast(resolveLayout(system.layout, undefined), undefined)).toBe(BigInt(system.firstRow));
    });
    await fc.assert(property, { seed: 7, numRuns: 400 });
  });
});

it.each([
  ['eclipselink', () => 'leaf'],
  [
    'hibernate pooled-lo',
    (layout) => ({
      ...layout,
      version: layout.version < '5.3' ? '6.4' : '5.0',
      keyColumn: undefined,
      storedLastUsed: undefined,
    }),
  ],
  ['hibernate pooled', (layout) => ({ ...layout, version: '5.6.8' })],
])('control: a model of %s collides with a layout that is slightly wrong', async (name, spoil) => {
  const property = fc.asyncProperty(SYSTEMS[name], ourMoves, peerPaces, async (system, moves, paces) => {
    return duplicatesIn(await interleave(system, moves, paces, spoil(system.layout))) === 0;
  });
  expect(await fc.check(property, { seed: 7, numRuns: 400, endOnFailure: true })).toMatchObject({
    failed: true,
    errorInstance: { message: expect.stringContaining('false') },
  });
});

describe('nothing is guessed', () => {
  const pooled = { kind: 'hibernate', version: '6.4', optimizer: 'pooled', allocationSize: 50 };

  it.each([
    ['hibernate', /pom.xml.*@TableGenerator.*pooled.preferred/],
    [{ ...pooled, version: undefined }, /needs version.*mvn dependency:tree/],
    [{ ...pooled, allocationSize: undefined }, /needs allocationSize.*@TableGenerator/],
    [{ ...pooled, version: '4.3' }, /from 4.3.11 on.*not exact enough/],
    [{ ...pooled, version: '5' }, /from 5.3 on/],
    [{ ...pooled, version: '3.2' }, /older than 3.6/],
    [{ ...pooled, version: 'latest' }, /not a Hibernate version/],
    [{ ...pooled, version: '5.2.9.Final', optimizer: 'hilo' }, /cannot be shared/],
    [{ ...pooled, version: '5.2', storedLastUsed: true }, /no effect/],
    [{ ...pooled, keyColumn: null }, /orders_SEQ/],
    [{ ...pooled, allocationsize: 50 }, /no option "allocationsize"/],
    [{ kind: 'custom', table: 't', valueColumn: 'v', stores: 'last-used' }, /keyColumn \(null for a one-row table\)/],
    ['toplink', /must be one of idframe, eclipselink/],
  ])('case %#', async (layout, cause) => {
    expect(await failureOf(() => resolveLayout(layout, undefined))).toMatchObject({
      code: 'INVALID_ARGUMENT',
      message: expect.stringMatching(cause),
    });
  });
});
