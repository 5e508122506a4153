/** A small seeded generator (xorshift over a hashed seed): Math.random cannot be replayed. */
export function seededRandom(...seeds: number[]): () => number {
  let state = seeds.reduce((hash, seed) => Math.imul((hash ^ (hash >>> 15)) + seed + 1, 0x9e3779b1), 0x2545f491) || 1;
  return () => {
    state ^= state << 13;
    state ^= state >>> 17;
    state ^= state << 5;
    return (state >>> 0) / 2 ** 32;
  };
}
