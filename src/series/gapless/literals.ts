import type { DialectName } from '../../stores/sql/dialect.js';

/** No ORM and no SQL mode gives a meaning to anything beyond ASCII. */
const ODD = /([^\w ./|^,{}"[\]\x80-\u{10ffff}-])/u;

/** Plain runs in quotes, and each other character by its number. */
function spelled(text: string, prefix: string, byNumber: string, plus: string): string {
  const pieces = text.split(ODD).filter(Boolean);
  const spell = (piece: string): string =>
    ODD.test(piece) ? `${byNumber}(${piece.charCodeAt(0)})` : `${prefix}'${piece}'`;
  return `(${pieces.map(spell).join(plus)})`;
}

const hex = (text: string): string => Buffer.from(text).toString('hex');

const LITERALS: Record<DialectName, (text: string) => string> = {
  postgres: (text) => (ODD.test(text) ? `convert_from(decode('${hex(text)}', 'hex'), 'UTF8')` : `'${text}'`),
  mysql: (text) => `_utf8mb4 X'${hex(text)}'`,
  mssql: (text) => spelled(text, 'N', 'NCHAR', ' + '),
  oracle: (text) => spelled(text, '', 'CHR', ' || '),
  sqlite: (text) => spelled(text, '', 'char', ' || '),
};

/** Text as an expression with no character that an ORM or a SQL mode could read as its own. */
export function literal(dialect: DialectName, text: string): string {
  return text === '' ? "''" : LITERALS[dialect](text);
}

/** Under Oracle's NLS_COMP = LINGUISTIC, = may ignore case and accents. It stays for the index. */
export function equals(dialect: DialectName, column: string, text: string): string {
  const value = literal(dialect, text);
  const exactly = ` AND NLSSORT(${column}, 'NLS_SORT=BINARY') = NLSSORT(${value}, 'NLS_SORT=BINARY')`;
  return `${column} = ${value}${dialect === 'oracle' ? exactly : ''}`;
}
