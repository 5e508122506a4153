import { FrameDraw, guardedCursor, type Range } from './frame-draw.js';
import type { Setting, Strategy } from './strategy.js';

/** What EclipseLink does on a data source that is left in autocommit. */
export function updateThenSelect(setting: Setting): Strategy {
  return { nextId: guardedCursor(() => new FrameDraw(setting).addThenRead()) };
}

export function readThenWrite(setting: Setting): Strategy {
  return {
    nextId: guardedCursor(async () => {
      const draw = new FrameDraw(setting);
      const first = await draw.read();
      await draw.write(first + draw.size);
      return draw.claim(first);
    }),
  };
}

export function inCallerTransaction(setting: Setting): Strategy {
  return {
    nextId: guardedCursor(async (begin) => {
      const transaction = await begin();
      const { first, last } = await new FrameDraw(setting, transaction).addThenRead();
      transaction.executionPromise.catch(() =>
        setting.journal.write('step', first, last, 'ROLLBACK undoes the UPDATE'),
      );
      return { first, last };
    }),
  };
}

/** Its reservation is sound, and callers even share it. But each of them, once awake, installs the frame anew. */
export function unguardedRefill(setting: Setting): Strategy {
  let next = 1;
  let last = 0;
  let pending: Promise<Range> | undefined;
  return {
    async nextId() {
      if (next > last) {
        pending ??= setting.db.transaction((transaction) => new FrameDraw(setting, transaction).addThenRead());
        const frame = await pending.finally(() => {
          pending = undefined;
        });
        next = frame.first;
        last = frame.last;
        setting.journal.write('step', next, next, `a caller wakes, and sets next = ${next}`);
      }
      return next++;
    },
  };
}
