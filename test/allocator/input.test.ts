import { describe, expect, it } from 'vitest';
import { createAllocator } from '../../src/index.js';
import { allocator } from '../support/databases.js';
import { failureOf } from '../support/ids.js';
import { MemoryStore } from '../support/memory-store.js';

const open = () => allocator({ store: new MemoryStore() });

async function expectRefusal(call, cause) {
  expect(await failureOf(call)).toMatchObject({ code: 'INVALID_ARGUMENT', message: expect.stringMatching(cause) });
}

describe('bad input', () => {
  it.each([-1, 1.5, 1_000_001, Number.NaN, '5', undefined])(
    'take(%s) names the limit, and uses up nothing',
    async (count) => {
      const orders = open().sequence('orders');
      await expectRefusal(orders.take(count), /0 to 1,000,000/);
      expect(await orders.next()).toBe(1);
    },
  );

  it.each([
    ['', /1 to 200/],
    ['x'.repeat(201), /has 201/],
    [' a', /white space/],
    ['a\u00a0', /white space/],
    ['a\nb', /"a\\nb" holds a control/],
    ['a\u0085b', /"a\\u0085b" holds a control/],
    ['\ud800', /lone surrogate/],
    [7, /must be a string/],
  ])('the name %j', (name, cause) => expectRefusal(() => open().sequence(name), cause));

  it.each([
    [{ strat: 5 }, /no option "strat"/],
    [{ start: -1 }, /start must be/],
    [{ start: 2 ** 53 }, /bigint or a string/],
    [{ start: 2n ** 53n }, /type: 'bigint'/],
    [{ start: 10, max: 9 }, /above the last ID/],
    [{ frameSize: 0 }, /frameSize must be/],
    [{ frameSize: 10, maxFrameSize: 5 }, /below frameSize/],
    [{ type: 'string' }, /number, bigint/],
  ])('the sequence options %o', (options, cause) => expectRefusal(() => open().sequence('s', options), cause));

  it.each([
    [undefined, /object of options/],
    [{}, /either url/],
    [{ url: 'sqlite:a.db', store: new MemoryStore() }, /either url/],
    [{ store: {} }, /no method reserve/],
    [{ store: new MemoryStore(), table: 't' }, /table has no effect/],
    [{ url: 'sqlite:a.db', timeoutMs: 0 }, /timeoutMs/],
    [{ url: 'sqlite:a.db', create: 'no' }, /true or false/],
    [{ url: 'sqlite:a.db', waitForReplicas: 1 }, /only on PostgreSQL/],
    [{ url: 'sqlite:a.db', procedure: true }, /no stored routines/],
    [{ url: 'sqlite:a.db', token: 'x' }, /for the idframe service/],
    [{ url: 'sqlite:a.db', table: 'a.b.c' }, /SCHEMA.TABLE/],
    [{ url: 'postgres://127.0.0.1/a', table: 'x'.repeat(64) }, /shorter/],
    [{ url: 'http://127.0.0.1', layout: 'leaf' }, /for the service to set/],
  ])('the allocator options, case %#', (options, cause) => expectRefusal(() => createAllocator(options), cause));

  it('advanceTo past the last ID', () =>
    expectRefusal(open().sequence('s', { max: 9 }).advanceTo(10), /above the last ID/));
});

describe('asking for a name again', () => {
  it('gives the same handle, however the name is composed', () => {
    const ids = open();
    const handle = ids.sequence('caf\u00e9', { start: 5 });
    expect(ids.sequence('cafe\u0301')).toBe(handle);
    expect(ids.sequence('caf\u00e9', { start: 5n, type: 'number' })).toBe(handle);
  });

  it.each([{ start: 6 }, { type: 'bigint' }, { max: 100 }, { frameSize: 3 }])(
    'refuses the conflicting %o',
    (options) => {
      const ids = open();
      ids.sequence('s', { start: 5 });
      return expectRefusal(() => ids.sequence('s', options), /already open with/);
    },
  );
});
