import { getParserFromInput } from '@griffithswaite/ts-plsql-parser';
import { antlr4tsSQL, SQLDialect } from 'antlr4ts-sql';

const ORACLE_RESERVED = new Set(
  `access add all alter and any as asc audit between by char check cluster column comment compress connect create current
  date decimal default delete desc distinct drop else exclusive exists file float for from grant group having identified
  immediate in increment index initial insert integer intersect into is level like lock long maxextents minus mlslabel
  mode modify noaudit nocompress not nowait null number of offline on online option or order pctfree prior public raw
  rename resource revoke row rowid rownum rows select session set share size smallint start successful synonym sysdate
  table then to trigger uid union unique update user validate values varchar varchar2 view whenever where with`.split(
    /\s+/,
  ),
);

function collect(parser, lexer, parse) {
  const errors = [];
  const listener = {
    syntaxError: (_recognizer, _symbol, line, column, message) =>
      errors.push(`${line}:${column} ${message.slice(0, 120)}`),
    reportAmbiguity() {},
    reportAttemptingFullContext() {},
    reportContextSensitivity() {},
  };
  for (const recognizer of [parser, lexer]) {
    recognizer.removeErrorListeners();
    recognizer.addErrorListener(listener);
  }
  parse();
  return errors;
}

/** The syntax errors in a text, by a grammar that we did not write. */
export const syntaxErrors = {
  mssql(text: string) {
    const tool = new antlr4tsSQL(SQLDialect.TSQL);
    const tokens = tool.getTokens(text, []);
    const parser = tool.getParser(tokens, []);
    return collect(parser, tokens.tokenSource, () => parser.tsql_file());
  },
  oracle(text: string) {
    const parser = getParserFromInput(text);
    const lexer = parser.getTokenStream?.().tokenSource ?? parser.tokenStream.tokenSource;
    // This grammar takes many reserved words for names. Our aliases are in lower case, and our keywords are not.
    const aliases = text.match(/(?<=\bAS )[a-z]\w*/g) ?? [];
    const reserved = aliases.filter((alias) => ORACLE_RESERVED.has(alias)).map((alias) => `${alias} is reserved`);
    return [...collect(parser, lexer, () => parser.sql_script()), ...reserved];
  },
};
