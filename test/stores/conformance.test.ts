import { describe, expect, it } from 'vitest';
import { conformanceCases } from '../../src/conformance.js';
import { memoryStore } from '../../src/index.js';
import { ALL, onEach } from '../support/databases.js';
import { MemoryStore } from '../support/memory-store.js';

onEach(ALL, 'store conformance', (sandbox) => {
  for (const { name, run } of conformanceCases) it(name, async () => run((await sandbox()).store));
});

describe('the conformance suite itself', () => {
  async function failingCases(Store) {
    const rows = new Map();
    const results = await Promise.allSettled(
      conformanceCases.map(({ run }) => run(() => Object.assign(new Store(), { rows }))),
    );
    return conformanceCases.filter((_, index) => results[index].status === 'rejected').map(({ name }) => name);
  }

  it("passes a sound store of a third party's", async () => {
    expect(await failingCases(MemoryStore)).toEqual([]);
  });

  it('passes memoryStore()', async () => {
    const store = memoryStore();
    for (const { run } of conformanceCases) await expect(run(() => store)).resolves.toBeUndefined();
  });

  it('catches a store whose step is not atomic', async () => {
    class ReadThenWrite extends MemoryStore {
      async reserve(name, request) {
        const stale = await this.read(name);
        if (stale) this.rows.get(name).next = stale.next;
        return this.commit(name, request);
      }
    }
    expect(await failingCases(ReadThenWrite)).toEqual([expect.stringContaining('do not overlap')]);
  });

  it('catches a store that rounds', async () => {
    class Rounding extends MemoryStore {
      async reserve(name, request) {
        const frame = this.commit(name, request);
        return { ...frame, first: BigInt(Number(frame.first)) };
      }
    }
    expect(await failingCases(Rounding)).toEqual(['is exact to 64 bits']);
  });
});
