import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { checkChange } from '../../src/series/change.js';
import { checkSeriesOptions } from '../../src/series/definition.js';
import { INVOICE, refusal } from './support.js';

function numberOf(options, { scope, date = new Date(), n = 1 } = {}) {
  const format = checkSeriesOptions(options);
  return format.write(format.slotOf(scope, date), n);
}

describe('a format', () => {
  it.each([
    ['Europe/Berlin', new Date('2026-12-31T22:59:59.999Z'), '2026-12-31'],
    ['Europe/Berlin', new Date('2026-12-31T23:00:00Z'), '2027-01-01'],
    ['Europe/Berlin', '2026-06-30T22:00:00Z', '2026-07-01'],
    ['Pacific/Kiritimati', '2026-06-01T05:00-05:00', '2026-06-02'],
    ['Pacific/Pago_Pago', '2026-06-01', '2026-06-01'],
    ['asia/kathmandu', new Date('2028-02-28T18:15:00Z'), '2028-02-29'],
  ])('in %s, shows %j as %s', (timeZone, date, day) =>
    expect(numberOf({ format: '{YYYY}-{MM}-{DD}/{n}', reset: 'day', timeZone }, { date })).toBe(`${day}/1`),
  );

  it.each([
    ['2026-02-30'],
    ['2026-02-30T10:00:00Z'],
    ['2026-6-1'],
    ['01/06/2026'],
    ['2026-06-01T10:00:00'],
    [new Date(Number.NaN)],
    [new Date('-002026-06-01')],
    [1_780_000_000_000],
  ])('refuses the date %j', (date) => expect(() => numberOf(INVOICE, { date })).toThrow(/date must be/));

  it.each([
    [{ format: '{MM}-{n}', reset: 'month' }, /which month.*\{YYYY\} and \{MM\}/],
    [{ format: '{YYYY}{DD}-{n}', reset: 'day' }, /which day/],
    [{ format: 'A-{n}', reset: 'year' }, /which year/],
    [{ format: '{YYYY}-{n}', yearStarts: '04-01' }, /which year.*\{FY\}/],
    [{ format: '{FY}-{MM}-{n}', yearStarts: '04-06', reset: 'month' }, /which month/],
    [{ format: '{FY}-{n}' }, /yearStarts/],
    [{ format: '{scope}{n}', reset: 'never' }, /run into/],
    [{ format: '{n}0{YYYY}{scope}' }, /run into/],
    [{ format: '{YYYY}' }, /\{n\} once/],
    [{ format: '{YYYY}{scope}-{scope}-{n}' }, /once at most/],
    [{ format: '{yyyy}-{n}' }, /holds "\{yyyy\}"/],
    [{ format: '{YYYY}-{n' }, /holds "\{"/],
    [{ format: '{YYYY:4}-{n}' }, /The fields are/],
    [{ format: '{YYYY}-{n:0}' }, /width from 1 to 20/],
    [{ format: `{YYYY}{n}${'x'.repeat(92)}` }, /1 to 100 characters/],
    [{ format: '{YYYY}\n{n}' }, /control character/],
    [{ reset: undefined }, /needs reset/],
    [{ timeZone: undefined }, /needs reset.*timeZone/],
    [{ timeZone: 'Berlin' }, /IANA/],
    [{ timeZone: '+01:00' }, /IANA/],
    [{ reset: 'yearly' }, /one of never, year/],
    [{ yearStarts: '02-29' }, /every year has/],
    [{ start: 1000 }, /from 0 to 999/],
    [{ gapless: true, frameSize: 10 }, /no frames/],
    [{ timezone: 'UTC' }, /no option "timezone"/],
    [{ timeZone: 'EDT' }, /America\/New_York/],
    [{ format: '{YYYY}-W{WW}-{n}', reset: 'week' }, /which week.*\{GGGG\} and \{WW\}/],
    [{ format: '{GGGG}-{n}' }, /which year/],
    [{ format: 'Q{Q}-{n}', reset: 'quarter' }, /which quarter/],
    [{ format: '{FY:short}-{n}' }, /yearStarts/],
    [{ format: '{YYYY}{M}{D}-{n}' }, /run into each other/],
    [{ format: '{YYYY}{M}{n:3+}' }, /run into each other/],
    [{ format: '{YYYY}{scope}{n:3+}' }, /run into/],
    [{ format: '{YYYY}{check:luhn}{n:3}' }, /put it after \{n\}/],
    [{ max: 1000 }, /max.*from 1 to 999/],
    [{ start: 5, max: 4 }, /max.*from 5 to 999/],
    [{ maxLength: 11 }, /"INV-2026-001", with 12 characters/],
    [{ format: '{YYYY}-{M}-{n}', maxLength: 8 }, /"2026-12-1"/],
    [{ format: '{YYYY}-{n}', max: 1000, maxLength: 8 }, /"2026-1000"/],
    [{ uniquePer: ['tenant'] }, /one of scope, period/],
    [{ format: '{n}', reset: 'never', uniquePer: ['period'] }, /needs reset/],
    [{ format: '{n}', reset: 'day', uniquePer: ['scope'] }, /which day.*uniquePer/],
  ])('refuses %j', (options, message) =>
    expect(() => checkSeriesOptions({ ...INVOICE, ...options })).toThrow(refusal(message)),
  );

  it.each([
    ['{n:3+}', {}, '2026-06-01', 7, '007', undefined],
    ['{n:3+}', {}, '2026-06-01', 1234, '1234', undefined],
    ['{YYYY}/{M}/{D}/{n}', { reset: 'day' }, '2026-06-01', 1, '2026/6/1/1', '2026-06-01'],
    ['{YYYY}Q{Q}-{n}', { reset: 'quarter' }, '2026-10-01', 1, '2026Q4-1', '2026-Q4'],
    ['{FY:short}/{Q}/{n}', { reset: 'quarter', yearStarts: '04-06' }, '2027-04-05', 1, '26-27/4/1', '2026-27-Q4'],
    ['FY{FY:end}-{n}', { reset: 'year', yearStarts: '07-01' }, '2026-07-01', 1, 'FY2027-1', '2026-27'],
    ['{GGGG}-W{WW}-{n}', { reset: 'week' }, '2027-01-03', 1, '2026-W53-1', '2026-W53'],
    ['{GGGG}-W{WW}-{n}', { reset: 'week' }, '2024-12-30', 1, '2025-W01-1', '2025-W01'],
    // The usual examples of both methods: a card number, and the digits of the IBAN GB82 WEST 1234 5698 7654 32.
    ['799-{n}{check:luhn}', {}, '2026-06-01', 2739871, '799-27398713', undefined],
    ['32142829-12345698765432-{n}{check:mod97}', {}, '2026-06-01', 1611, '32142829-12345698765432-161182', undefined],
  ])('%s with %j on %s writes %d as %s', (text, options, date, n, written, period) => {
    const given = { format: text, reset: 'never', timeZone: 'UTC', ...options };
    expect([numberOf(given, { date, n }), checkSeriesOptions(given).read(written)]).toEqual([
      written,
      { period, scope: undefined, n },
    ]);
  });

  it.each([
    ['{n:3+}', '0007'],
    ['{n:3+}', '07'],
    ['{YYYY}/{M}/{n}', '2026/06/1'],
    ['{GGGG}-{WW}-{n}', '2025-53-1'],
    ['{YYYY}-{MM}-{Q}-{n}', '2026-01-2-1'],
    ['{n:4}{check:luhn}', '12345'],
    ['{n:4}{check:mod97}', '123400'],
  ])('%s does not read %s', (format, text) =>
    expect(checkSeriesOptions({ format, reset: 'never', timeZone: 'UTC' }).read(text)).toBeUndefined(),
  );

  it('refuses a call whose scope or century would not show', () => {
    expect(() => numberOf(INVOICE, { scope: 'acme' })).toThrow(/has no \{scope\}/);
    expect(() => numberOf({ format: '{scope}-{n}' })).toThrow(/needs a scope/);
    for (const scope of ['', 'a ', 'a\0', '\ud800', 'x'.repeat(101), 1.5, null, {}])
      expect(() => numberOf({ format: '{scope}-{n}' }, { scope })).toThrow(/scope must/);
    expect(() => numberOf({ ...INVOICE, format: '{YY}-{n}' }, { date: '1999-12-31' })).toThrow(/2000 to 2099/);
  });

  it('takes a scope as text, and a whole number as its digits', () => {
    const written = ['{n}$&', 'e\u0301', 42].map((scope) => numberOf({ format: '{scope}/{n:2}' }, { scope }));
    expect(written).toEqual(['{n}$&/01', 'é/01', '42/01']);
  });

  it.each(['2026-13/1', '2026-02/01', '2026-02/', '2026-02/1x', 'x2026-02/1', '2026-02/99999999999999999'])(
    'does not read %s',
    (text) => expect(checkSeriesOptions({ ...INVOICE, format: '{YYYY}-{MM}/{n}' }).read(text)).toBeUndefined(),
  );
});

// Few letters and near dates, so that texts do meet wherever they can.
const piece = fc.constantFrom(
  ...'YYYY YY MM DD FY scope M D Q WW GGGG FY:short FY:end'.split(' ').map((field) => `{${field}}`),
  ...['{YYYY}{MM}', '{GGGG}{WW}', '{scope}', '-', '-', '1', 'A', '.'],
);
const options = fc.record({
  format: fc
    .tuple(
      fc.array(piece, { maxLength: 4 }),
      fc.constantFrom('{n}', '{n:1}', '{n:2}', '{n:2+}'),
      fc.array(piece, { maxLength: 2 }),
      fc.constantFrom('', '', '{check:luhn}', '{check:mod97}'),
    )
    .map((parts) => parts.flat().join('')),
  reset: fc.constantFrom('never', 'year', 'quarter', 'month', 'week', 'day'),
  timeZone: fc.constantFrom('UTC', 'Europe/Berlin', 'Pacific/Apia', 'America/St_Johns'),
  yearStarts: fc.constantFrom('01-01', '04-01', '04-06', '12-31'),
  uniquePer: fc.constantFrom(undefined, undefined, undefined, ['scope'], ['period'], ['scope', 'period']),
  max: fc.constantFrom(undefined, undefined, 9),
  maxLength: fc.constantFrom(undefined, undefined, 12),
});
const DAYS = ['01-01', '01-11', '03-31', '04-01', '04-05', '04-06', '11-01', '12-30', '12-31'];
const DATES = ['1911', '2011', '2012', '2111'].flatMap((year) =>
  DAYS.map((day, index) => (index % 2 ? `${year}-${day}` : new Date(`${year}-${day}T00:30:00Z`))),
);
const SCOPES = ['1', '11', 'A', 'A1', '1A', 'A-1', 'A-', '-A', '1-A'];

function orNothing(work) {
  try {
    return work();
  } catch (error) {
    if (error.code !== 'INVALID_ARGUMENT') throw error;
    return undefined;
  }
}

/** Each text that a format gives for the dates and scopes above, its counter and number, and what it may leave out. */
function issuedBy(format) {
  const { uniquePer = [] } = format.definition;
  const scopes = format.template.has('scope') || uniquePer.includes('scope') ? SCOPES : [undefined];
  return DATES.flatMap((date) =>
    scopes.flatMap((scope) => {
      const slot = orNothing(() => format.slotOf(scope, date));
      const beside = {
        scope: uniquePer.includes('scope') ? scope : undefined,
        date: uniquePer.includes('period') ? date : undefined,
      };
      const numbers = [1, 11, 111].filter((n) => slot && n <= format.lastIn(slot));
      return numbers.map((n) => [format.write(slot, n), { period: slot.period, scope: slot.scope, n }, beside]);
    }),
  );
}

const accepted = options.map((given) => orNothing(() => checkSeriesOptions(given))).filter(Boolean);

describe('never the same text twice', () => {
  it('holds for every format that is accepted, since reading gives back the counter and the number', () =>
    fc.assert(
      fc.property(accepted, (format) => {
        const issued = issuedBy(format);
        const misread = issued.filter(
          ([text, source, beside]) =>
            JSON.stringify(format.read(text, beside)) !== JSON.stringify(source) ||
            text.length > format.definition.maxLength,
        );
        expect([issued.length > 0, misread]).toEqual([true, []]);
      }),
      { seed: 1, numRuns: 600 },
    ));

  it('so a width may change only where the end of the scope still shows', () => {
    const change = (before, after) => () =>
      checkChange('s', [checkSeriesOptions({ format: before })], checkSeriesOptions({ format: after }));
    // Scope A1 with 01, and scope A with 101.
    expect(change('{scope}{n:2}', '{scope}{n:3}')).toThrow(/again/);
    expect(change('{scope}{n:2}', '{scope}{n:3}X')).not.toThrow();
    expect(change('{scope}-{n:2}', '{scope}-{n}')).not.toThrow();
  });

  it('holds across every change that is accepted', () => {
    const edit = fc.constantFrom(
      (format) => format.replace(/\{n.*?\}/, '{n}'),
      (format) => format.replace(/\{n.*?\}/, '{n:3}'),
      (format) => format.replace(/\{n.*?\}/, '{n:3+}'),
      (format) => format.replace('{MM}', '{M}'),
      (format) => `${format}{check:luhn}`,
      (format) => `A${format}`,
      (format) => `${format}1`,
      (format) => `${format}-`,
      (format) => format.replace(/(.*)(\{n(?::\d)?\})/, '$2$1'),
      (format) => format,
    );
    const verdicts = { accepted: 0, refused: 0 };
    fc.assert(
      fc.property(accepted, edit, options, fc.boolean(), (before, change, other, keepsPeriods) => {
        const format = change(before.definition.format);
        const after = orNothing(() => checkSeriesOptions({ ...(keepsPeriods ? before.definition : other), format }));
        if (!after) return;
        const isAccepted = orNothing(() => checkChange('s', [before], after) ?? true);
        verdicts[isAccepted ? 'accepted' : 'refused']++;
        if (!isAccepted) return;
        // What a text leaves out is part of its identity, but only where both definitions leave it out.
        const both = (part) => before.hides[part] && after.hides[part];
        const identity = ([text, { scope, period }]) =>
          JSON.stringify([text, both('scope') && scope, both('period') && period]);
        const old = new Map(issuedBy(before).map((one) => [identity(one), JSON.stringify(one[1])]));
        const again = issuedBy(after).filter(
          (one) => (old.get(identity(one)) ?? JSON.stringify(one[1])) !== JSON.stringify(one[1]),
        );
        expect(again).toEqual([]);
      }),
      { seed: 1, numRuns: 400 },
    );
    expect(Math.min(verdicts.accepted, verdicts.refused)).toBeGreaterThan(30);
  });
});
