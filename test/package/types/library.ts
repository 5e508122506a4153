import { type Allocator, createAllocator, type FrameStore, fillIds, IdframeError } from 'idframe';
import { conformanceCases } from 'idframe/conformance';

export async function use(store: FrameStore): Promise<unknown[]> {
  await using ids: Allocator = createAllocator({ store });
  const small: number = await ids.sequence('a').next();
  const large: bigint[] = await ids.sequence('b', { type: 'bigint' }).take(2);
  const orders = ids.sequence('a');
  await Promise.all([...[10, 20].map(orders.lease.bind(orders)), orders.lease(5, { signal: undefined })]);
  // @ts-expect-error tryNext may find memory empty
  const unchecked: number = ids.sequence('a').tryNext();
  // @ts-expect-error a bigint sequence gives no numbers
  const mistyped: number = await ids.sequence('b', { type: 'bigint' }).next();
  // @ts-expect-error Hibernate needs more than its name
  createAllocator({ url: '', layout: 'hibernate' });
  const rows: { item: string; no: string }[] = await fillIds(ids.sequence('a'), [{ item: 'tea' }], {
    key: 'no',
    as: 'string',
  });
  return [
    small,
    large,
    unchecked,
    mistyped,
    rows,
    new IdframeError('CLOSED', '').code,
    conformanceCases[0]?.run(() => store),
  ];
}
