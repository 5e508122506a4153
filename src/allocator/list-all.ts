import type { SequenceState } from '../stores/frame-store.js';
import type { Allocator } from './allocator.js';

export async function listAll(ids: Pick<Allocator, 'list'>): Promise<SequenceState[]> {
  const all: SequenceState[] = [];
  for (let page = await ids.list(); page.length > 0; page = await ids.list({ after: all.at(-1)?.name })) {
    all.push(...page);
  }
  return all;
}
