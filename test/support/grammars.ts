import { getParserFromInput } from '@griffithswaite/ts-plsql-parser';
import { antlr4tsSQL, SQLDialect } from 'antlr4ts-sql';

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
    return collect(parser, parser.getTokenStream?.().tokenSource ?? parser.tokenStream.tokenSource, () =>
      parser.sql_script(),
    );
  },
};
