import { createRequire } from 'node:module';
import { join } from 'node:path';
import { PrismaPg } from '@prisma/adapter-pg';
import { beforeAll, expect, it, onTestFinished } from 'vitest';
import { withIds } from '../../src/orm/prisma.js';
import { onEach } from '../support/databases.js';
import { generatePrismaClient } from '../support/prisma.js';
import { HUGE, itKeepsThePluginRules, shop } from './shop.js';
import { HOME } from './versions.js';

const FOLDER = join(HOME, 'build/prisma-shop');
const MODELS = `
model Order {
  id    Int        @id @default(dbgenerated())
  item  String     @unique
  note  String?
  lines Line[]
  tags  OrderTag[]
  @@map("orders")
}
model Line {
  lineNo  BigInt  @id @map("line_no")
  note    String?
  orderId Int?    @map("order_id")
  order   Order?  @relation(fields: [orderId], references: [id])
  @@map("lines")
}
model Tag {
  id     BigInt     @id @default(dbgenerated())
  note   String?
  orders OrderTag[]
  @@map("tags")
}
model OrderTag {
  orderId Int    @map("order_id")
  tagId   BigInt @map("tag_id")
  order   Order  @relation(fields: [orderId], references: [id])
  tag     Tag    @relation(fields: [tagId], references: [id])
  @@id([orderId, tagId])
  @@map("order_tags")
}`;

onEach(['postgres'], 'Prisma', (sandbox) => {
  beforeAll(() => generatePrismaClient(FOLDER, MODELS));

  async function open() {
    const place = await shop(await sandbox());
    const { PrismaClient } = createRequire(import.meta.url)(join(FOLDER, 'generated'));
    const base = new PrismaClient({
      adapter: new PrismaPg({ connectionString: place.url, max: 2 }, { schema: place.schema }),
    });
    onTestFinished(() => base.$disconnect());
    const { orders, lines, tags } = place.sequences;
    const prisma = base.$extends(withIds({ Order: orders, line: { sequence: lines, key: 'lineNo' }, Tag: tags }));
    const family = { item: 'a', lines: { create: [{}, {}] }, tags: { create: { tag: { create: {} } } } };
    const patient = { maxWait: 60_000, timeout: 60_000 };
    return {
      ...place,
      base,
      prisma,
      insert: (data) => prisma.order.createMany({ data }),
      upsert: ({ id, ...row }) =>
        prisma.order.upsert({ where: { item: row.item }, create: { id, ...row }, update: row }),
      transaction: (body) => prisma.$transaction((tx) => body(([data]) => tx.order.create({ data })), patient),
      saveFamily: () => prisma.order.create({ data: family }),
    };
  }

  itKeepsThePluginRules(open);

  it('follows every kind of nested write', async () => {
    const { prisma, rows } = await open();
    await prisma.line.create({ data: { order: { connectOrCreate: { where: { item: 'a' }, create: { item: 'a' } } } } });
    const absent = { lineNo: 0n };
    const lines = { createMany: { data: [{}] }, upsert: [{ where: absent, create: {}, update: {} }] };
    await prisma.order.update({ where: { id: 1 }, data: { lines } });
    const deeper = { tags: { create: { tag: { create: {} } } } };
    for (const update of [deeper, { data: deeper }])
      await prisma.line.update({ where: { lineNo: HUGE }, data: { order: { update } } });
    await prisma.order.upsert({ where: { id: 1 }, create: { item: 'unused' }, update: deeper });
    expect(await rows(`SELECT (line_no - ${HUGE})::int FROM lines WHERE order_id = 1 ORDER BY 1`)).toEqual([
      [0],
      [1],
      [2],
    ]);
    expect((await rows('SELECT tag_id::int FROM order_tags ORDER BY 1')).flat()).toEqual([500, 501, 502]);
  });

  it("works in a batch transaction, and leaves the caller's arguments as they were", async () => {
    const { prisma } = await open();
    const data = [{ note: 'x' }];
    const results = await prisma.$transaction([
      prisma.tag.createManyAndReturn({ data }),
      prisma.tag.createManyAndReturn({ data }),
    ]);
    expect([results.flat().map(({ id }) => id), data]).toEqual([[500n, 501n], [{ note: 'x' }]]);
  });

  it('refuses an unknown model or key at start-up, and fails loudly where it is bypassed', async () => {
    const { base, sequences } = await open();
    expect(() => base.$extends(withIds({ Odrer: sequences.orders }))).toThrow(/no model "Odrer"/);
    expect(() => base.$extends(withIds({ Line: sequences.lines }))).toThrow(/no column "id"/);
    await expect(base.order.create({ data: { item: 'a' } })).rejects.toThrow(/null/i);
  });
});
