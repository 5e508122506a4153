/**
 * How each system draws IDs, step by step and without idframe's formulas. A model is a generator: it
 * yields `{ add }` to move the row and is given the old value, or yields `{ id }`. Others may act at every yield.
 */

function* ids(first: number, last: number) {
  for (let id = first; id <= last; id++) yield { id };
}

/** Stores the last ID used, as EclipseLink and CosId do. */
export function* lastUsedModel({ size }) {
  for (;;) {
    const last = (yield { add: size }) + size;
    yield* ids(last - size + 1, last);
  }
}

export function* leafModel({ size }) {
  for (;;) {
    const maxId = (yield { add: size }) + size;
    yield* ids(maxId - size, maxId - 1);
  }
}

export function* openJpaModel({ size }) {
  for (;;) {
    const current = yield { add: size };
    yield* ids(Math.max(current, 1), current + size - 1);
  }
}

function isFrom(version: string, release: string) {
  return version.localeCompare(release, 'en', { numeric: true }) >= 0;
}

export function storesLastUsed({ version, keyColumn, storedLastUsed }) {
  return keyColumn !== null && isFrom(version, '5.3.0') && storedLastUsed !== false;
}

export function* hibernateModel(options) {
  const { version, optimizer, size, initial } = options;
  function* read(add) {
    return (yield { add }) + (storesLastUsed(options) ? 1 : 0);
  }
  for (let isFirstRead = true; ; isFirstRead = false) {
    if (optimizer === 'none') yield { id: yield* read(1) };
    else if (optimizer === 'pooled-lo') {
      const low = yield* read(size);
      yield* ids(low, low + size - 1);
    } else if (optimizer === 'hilo') {
      const upperLimit = (yield* read(1)) * size + 1;
      yield* ids(upperLimit - size, upperLimit - 1);
    } else if (optimizer === 'legacy-hilo') {
      const high = (yield { add: 1 }) * size;
      yield* ids(Math.max(high, 1), high + size - 1);
    } else {
      const endsBelowHigh = isFrom(version, '4.3.11') ? 0 : 1;
      const high = yield* read(size);
      if (!isFirstRead || high !== initial) yield* ids(high - size + 1 - endsBelowHigh, high - endsBelowHigh);
      else if (isFrom(version, '5.6.8')) yield { id: high };
      else yield* ids(high, (yield* read(size)) - endsBelowHigh);
    }
  }
}
