import { invalid, show } from '../errors.js';

/** What people mean by each abbreviation. Intl takes some, but reads BST as Bangladesh and EST as Panama. */
const MEANT: [abbreviation: RegExp, zones: string][] = [
  [/^BST$/i, "'Europe/London' or 'Asia/Dhaka'"],
  [/^IST$/i, "'Asia/Kolkata', 'Europe/Dublin' or 'Asia/Jerusalem'"],
  [/^C[SD]T$/i, "'America/Chicago' or 'Asia/Shanghai'"],
  [/^E[SD]?T$/i, "'America/New_York'"],
  [/^M[SD]?T$/i, "'America/Denver' or 'America/Phoenix'"],
  [/^P[SD]?T$/i, "'America/Los_Angeles'"],
  [/^A[SD]T$/i, "'America/Halifax' or 'Asia/Riyadh'"],
  [/^WEST$/i, "'Europe/Lisbon'"],
  [/^EEST$/i, "'Europe/Athens'"],
  [/^JST$/i, "'Asia/Tokyo'"],
  [/^AE[SD]?T$/i, "'Australia/Sydney'"],
  [/^EAT$/i, "'Africa/Nairobi'"],
  [/^CAT$/i, "'Africa/Maputo'"],
];

export function suggestZone(timeZone: unknown): string {
  const meant = typeof timeZone === 'string' && MEANT.find(([abbreviation]) => abbreviation.test(timeZone));
  return meant ? meant[1] : "'Europe/Berlin' or 'UTC'";
}

/** For a zone that is about to be stored. Those let through are IANA's own names, and mean what people take them for. */
export function checkNewZone(timeZone: string | undefined): void {
  if (!timeZone || !/^(?!(UTC|UCT|GMT|Zulu|Cuba|Eire|Iran|PRC|RO[CK]|[CEMW]ET|HST)$)[a-z]{3,4}$/i.test(timeZone))
    return;
  throw invalid(
    `timeZone ${show(timeZone)} is an abbreviation, which may stand for another zone than you mean. Name a place, such as ${suggestZone(timeZone)}.`,
  );
}
