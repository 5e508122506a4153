import type { SequenceState } from '../stores/frame-store.js';

export async function listAll(ids: {
  list(page?: { after?: string }): Promise<SequenceState[]>;
}): Promise<SequenceState[]> {
  const all: SequenceState[] = [];
  for (let page = await ids.list(); page.length > 0; page = await ids.list({ after: all.at(-1)?.name })) {
    all.push(...page);
  }
  return all;
}
