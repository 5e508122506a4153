import { setTimeout as sleep } from 'node:timers/promises';
import { beforeAll, expect, it, onTestFinished } from 'vitest';
import { onEach } from '../support/databases.js';
import { fixedFrames } from '../support/ids.js';
import {
  compilePeers,
  ECLIPSELINK,
  ECLIPSELINK_IN_AUTOCOMMIT,
  hasJavaPeers,
  hibernate,
  hibernateTable,
  OPENJPA,
  startPeer,
} from '../support/java.js';
import { idframeJson } from '../support/programs.js';
import { suiteNeedingProgram } from '../support/requirements.js';

const INSERTS = 600;
const hibernate36 = (optimizer, rest = {}) => ({ kind: 'hibernate', version: '3.6.10', optimizer, ...rest });
const offByOne = (table, keyColumn, valueColumn, stores) => ({ kind: 'custom', table, keyColumn, valueColumn, stores });
const lastUsed = offByOne('hibernate_sequences', 'sequence_name', 'next_val', 'last-used');

const PEERS = [
  {
    title: 'EclipseLink',
    kind: ECLIPSELINK,
    layout: 'eclipselink',
    wrong: offByOne('SEQUENCE', 'SEQ_NAME', 'SEQ_COUNT', 'next-free'),
  },
  {
    title: 'OpenJPA',
    kind: OPENJPA,
    layout: 'openjpa',
    wrong: offByOne('OPENJPA_SEQUENCES_TABLE', 'ID', 'SEQUENCE_VALUE', 'last-used'),
  },
  { title: 'Hibernate none', kind: hibernateTable('none', 1), layout: hibernate36('none'), wrong: lastUsed },
  {
    title: 'Hibernate pooled-lo',
    kind: hibernateTable('pooled-lo', 20),
    layout: hibernate36('pooled-lo'),
    wrong: lastUsed,
  },
  {
    title: 'Hibernate pooled',
    kind: hibernateTable('pooled', 20, 'initial_value=1000'),
    layout: hibernate36('pooled', { allocationSize: 20, initialValue: 1000 }),
    wrong: hibernate36('pooled', { allocationSize: 20, initialValue: 1000, version: '5.0' }),
  },
  {
    title: 'Hibernate legacy-hilo',
    kind: hibernate('MultipleHiLoPerTableGenerator', 'max_lo=19'),
    layout: hibernate36('legacy-hilo', { allocationSize: 20 }),
    wrong: hibernate36('legacy-hilo', { allocationSize: 19 }),
  },
  {
    title: 'Hibernate one-row pooled',
    kind: hibernate('enhanced.SequenceStyleGenerator', 'force_table_use=true', 'optimizer=pooled', 'increment_size=20'),
    layout: hibernate36('pooled', { allocationSize: 20, keyColumn: null }),
    wrong: hibernate36('pooled-lo', { keyColumn: null }),
  },
];

suiteNeedingProgram('java', hasJavaPeers, 'real Java peers', () => {
  beforeAll(() => compilePeers());

  onEach(['postgres'], 'sharing a row', (sandbox) => {
    async function setUp(kind) {
      const db = await sandbox();
      const schema = db.table;
      await db.sql(`CREATE SCHEMA ${schema}`);
      onTestFinished(() => db.sql(`DROP SCHEMA ${schema} CASCADE`));
      const peer = await startPeer(kind, db.url, schema);
      onTestFinished(peer.stop);
      const url = `${db.url}?currentSchema=${schema}`;
      const open = (layout) =>
        db.open({ url, table: undefined, layout, create: true }).sequence('items', fixedFrames(7));
      const items = () => db.knex(`${schema}.items`);

      /** Both sides insert at once, idframe for as long as Java does. Resolves to the violations of both. */
      async function race(sequence) {
        let javaIsDone = false;
        const java = peer.ask(`insert 3 ${INSERTS}`).finally(() => {
          javaIsDone = true;
        });
        let violations = 0;
        while (!javaIsDone) {
          const rows = await items()
            .insert({ id: await sequence.next(), writer: 'node' })
            .onConflict('id')
            .ignore()
            .returning('id');
          violations += 1 - rows.length;
          await sleep(1);
        }
        return violations + (await java);
      }
      return { db, url, peer, open, items, race };
    }

    it.each(PEERS)(
      'with $title gives no violation from a fresh row, nor from a used one; a wrong layout does',
      async ({ kind, layout, wrong }) => {
        const { peer, open, items, race, url } = await setUp(kind);
        const first = open(layout);
        await items().insert({ id: await first.next(), writer: 'node' });
        expect(await race(first)).toBe(0);
        await peer.ask('insert 1 13');
        expect(await race(open(layout))).toBe(0);

        const lowest = layout.initialValue ?? 1;
        const writers = await items().select('writer').count().min('id').groupBy('writer').orderBy('writer');
        expect(writers).toMatchObject([
          { writer: 'java', count: `${2 * INSERTS + 13}` },
          { writer: 'node', min: `${lowest}` },
        ]);
        expect([Number(writers[0].min) > lowest, Number(writers[1].count) > 20]).toEqual([true, true]);
        const { findings } = await idframeJson(['doctor', '--url', url]);
        expect(findings.find(({ check }) => check === 'other systems').cure).toContain(
          `kind: '${layout.kind ?? layout}'`,
        );

        expect(await race(open(wrong))).toBeGreaterThan(0);
      },
    );

    it.each(PEERS)('with $title gives no violation when Java has the fresh row first', async ({ kind, layout }) => {
      const { peer, open, race } = await setUp(kind);
      await peer.ask('insert 1 1');
      expect(await race(open(layout))).toBe(0);
    });

    it('EclipseLink in autocommit collides with itself on five threads, and not on one', async () => {
      const { peer } = await setUp(ECLIPSELINK_IN_AUTOCOMMIT);
      expect(await peer.ask('insert 1 1000')).toBe(0);
      let violations = 0;
      for (let round = 0; round < 20 && violations === 0; round++) violations = await peer.ask('insert 5 2000');
      expect(violations).toBeGreaterThan(0);
    });
  });
});
