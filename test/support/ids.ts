export function range(first: number, last: number) {
  return Array.from({ length: last - first + 1 }, (_, index) => first + index);
}

export function duplicatesIn(ids: unknown[]) {
  return ids.length - new Set(ids).size;
}

export function ascends(ids) {
  return ids.every((id, index) => index === 0 || id > ids[index - 1]);
}

export async function drawInTurn(sequence, count: number) {
  const ids = [];
  while (ids.length < count) ids.push(await sequence.next());
  return ids;
}

export function fixedFrames(frameSize: number) {
  return { frameSize, maxFrameSize: frameSize };
}

/** The error that a call ends with, thrown or rejected. */
export async function failureOf(call) {
  try {
    await (typeof call === 'function' ? call() : call);
  } catch (error) {
    return error;
  }
  throw new Error('The call did not fail.');
}

/** Ten sequences that are drawn on together, so that their frames come in batches. Each ID carries its sequence's name. */
export function manyAsOne(ids) {
  const sequences = range(1, 10).map((index) => ids.sequence(`many-${index}`, fixedFrames(10)));
  const takeFrom = async (sequence, count) => (await sequence.take(count)).map((id) => `${sequence.name}:${id}`);
  return {
    async take(count: number) {
      const results = await Promise.allSettled(sequences.map((sequence) => takeFrom(sequence, count)));
      if (results.every(({ reason }) => reason)) throw results[0].reason;
      return results.flatMap(({ value }) => value ?? []);
    },
  };
}
