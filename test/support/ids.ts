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
