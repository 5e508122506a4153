import { describe, it } from 'vitest';

const required = (process.env.IDFRAME_TEST_REQUIRE ?? '').split(',');

/** Runs a suite, or skips it and says why. What IDFRAME_TEST_REQUIRE lists fails instead of being skipped. */
export function suiteNeeding(need: string, whyNot: string | undefined, title: string, body: () => void) {
  if (whyNot === undefined) return describe(title, body);
  if (!required.includes(need)) return describe(title, () => it.skip(`skipped: ${whyNot}`));
  describe(title, () =>
    it(`needs ${need}`, () => {
      throw new Error(`${need} is required, but ${whyNot}.`);
    }),
  );
}

/** For programs outside the matrix, whose absence the global set-up has not reported. */
export function suiteNeedingProgram(need: string, found: unknown, title: string, body: () => void) {
  const whyNot = found ? undefined : `${need} is not installed`;
  if (whyNot) process.stderr.write(`Skipping "${title}": ${whyNot}.\n`);
  return suiteNeeding(need, whyNot, title, body);
}
