/** Imports a package that may be absent, in a way that bundlers leave alone. The CommonJS build has a twin of this file. */
export function importUnbundled(name: string): Promise<{ default: unknown }> {
  return import(/* webpackIgnore: true */ /* @vite-ignore */ name);
}

/** Where packages are looked for from. A CommonJS bundle empties `import.meta`. */
export function thisFile(): string {
  return typeof __filename === 'string' ? __filename : import.meta.url;
}
