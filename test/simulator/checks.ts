// Each check reads the history of one run, and gives what is wrong with it.

/** Timers are set in whole milliseconds. */
const TIMER_MS = 2;

const show = ({ client, kind, name, at }) => `${kind}() on ${name} by client ${client.index} at ${at.toFixed(1)} ms`;
const drawing = (calls) => calls.filter(({ ids }) => ids?.length > 0);

export const SAFETY = {
  /** With no witness, a store that went back can be noticed only by a handle that was there before. */
  'no repeat'({ calls, mayRepeat }) {
    const owners = new Map();
    return drawing(calls).flatMap((call) =>
      call.ids.flatMap((id) => {
        const key = `${call.name} ${id} ${mayRepeat ? `${call.client.index} ${call.epochAtEnd}` : ''}`;
        const earlier = owners.get(key);
        owners.set(key, call);
        return earlier ? [`${id} went to ${show(earlier)} and to ${show(call)}`] : [];
      }),
    );
  },

  'ascending order'({ calls, mayRepeat }) {
    const highest = new Map();
    // A series' take() may look at its counter first, so only its next() calls keep their order.
    const inOrder = drawing(calls).filter(({ kind }) => kind !== 'lease' && kind !== 'series take');
    return inOrder.flatMap((call) =>
      call.ids.flatMap((id) => {
        const key = `${call.name} ${call.client.index} ${mayRepeat ? call.epochAtEnd : ''}`;
        const before = highest.get(key) ?? 0;
        highest.set(key, id);
        return id > before ? [] : [`${show(call)} got ${id} after ${before}`];
      }),
    );
  },

  /** A finished advance binds the later calls of its own client, and everybody's later leases. */
  'nothing below a floor'({ calls, mayRepeat, start }) {
    const advances = calls.filter(({ target, endedAt, error }) => target && endedAt !== undefined && !error);
    return drawing(calls).flatMap((call) => {
      const binds = ({ client, name, endedAt, epoch }) =>
        name === call.name &&
        endedAt < call.at &&
        (client === call.client ? !mayRepeat || epoch === call.epochAtEnd : !mayRepeat && call.kind === 'lease');
      const floor = Math.max(start, ...advances.filter(binds).map(({ target }) => target));
      return call.ids[0] >= floor ? [] : [`${show(call)} got ${call.ids[0]}, below ${floor}`];
    });
  },
};

export const PROGRESS = {
  'each call ends in time': ({ calls, timeoutMs }) =>
    calls
      .filter(({ at, endedAt, suspendedMs }) => !(endedAt - at - suspendedMs <= timeoutMs + TIMER_MS))
      .map((call) => `${show(call)} ended at ${call.endedAt}`),

  'no store call after close': ({ stores }) =>
    stores.filter(({ usage }) => usage.callsAfterClose > 0).map(({ usage }) => `${usage.callsAfterClose} calls`),

  'no more attempts than the store allows': ({ stores }) =>
    stores
      .filter(({ usage, concurrency }) => usage.mostOpen > concurrency)
      .map(({ usage }) => `${usage.mostOpen} at once`),

  /** An advance marks the witness wherever its target lies, and inside another's frame that looks like a repeat. */
  'no false alarm'({ calls, alarms, hasGoneBack, hasFaults, timeoutMs }) {
    const isExplained = (error, call) => {
      if (error === 'aborted') return true;
      if (error.code === 'CLOSED') return call?.client.isClosed;
      if (error.code === 'UNAVAILABLE') return hasFaults;
      return error.code === 'REWOUND' && hasGoneBack;
    };
    const followsAdvance = ({ error, name, at }) =>
      /offered.*repaired/.test(error.message) &&
      calls.some(
        (call) => call.target && name.startsWith(call.name) && call.at < at && at - call.endedAt < 4 * timeoutMs,
      );
    return [
      ...calls
        .filter((call) => call.error && !isExplained(call.error, call))
        .map((call) => `${show(call)}: ${call.error}`),
      ...alarms.filter((alarm) => !isExplained(alarm.error) && !followsAdvance(alarm)).map(({ error }) => `${error}`),
    ];
  },

  'an idle process can exit': ({ heldAlive }) => heldAlive,

  'all recovers': ({ calls }) =>
    calls.filter(({ isRecovery, ids }) => isRecovery && !ids?.length).map((call) => `${show(call)}: ${call.error}`),
};

export function violationsIn(history) {
  return Object.entries({ ...SAFETY, ...PROGRESS }).flatMap(([check, find]) =>
    find(history).map((detail) => ({ check, detail })),
  );
}
