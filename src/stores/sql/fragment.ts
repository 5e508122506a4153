export type Value = string | bigint;

/** SQL text with its values kept apart, until a dialect binds or escapes them. */
export class Sql {
  readonly #parts: readonly (string | { value: Value })[];

  constructor(parts: readonly (string | { value: Value })[]) {
    this.#parts = parts;
  }

  static from(strings: readonly string[], inserts: readonly (Sql | Value)[]): Sql {
    const parts: (string | { value: Value })[] = [];
    strings.forEach((text, index) => {
      parts.push(text);
      const insert = inserts[index];
      if (insert instanceof Sql) parts.push(...insert.#parts);
      else if (insert !== undefined) parts.push({ value: insert });
    });
    return new Sql(parts);
  }

  render(write: (value: Value) => string): string {
    let text = '';
    for (const part of this.#parts) text += typeof part === 'string' ? part : write(part.value);
    return text;
  }
}

/** Strings and bigints in the template are values; only a nested `Sql` becomes text. */
export function sql(strings: TemplateStringsArray, ...inserts: (Sql | Value)[]): Sql {
  return Sql.from(strings, inserts);
}

/** Text of our own, or an identifier that has been quoted. */
export function raw(text: string): Sql {
  return new Sql([text]);
}

export function join(items: readonly (Sql | Value)[], separator = ', '): Sql {
  return Sql.from(
    items.map((_, index) => (index ? separator : '')),
    items,
  );
}
