/** Imports a package that may be absent, in a way that bundlers leave alone. The CommonJS build has a twin of this file. */
export function importUnbundled(name: string): Promise<{ default: unknown }> {
  return import(/* webpackIgnore: true */ /* @vite-ignore */ name);
}

/**
 * Where packages are looked for from. A CommonJS bundle empties `import.meta`, and has a `__filename` of its own.
 * `node -e` and eval workers have a global one, which names no file.
 */
export function thisFile(): string {
  const isOwn = typeof __filename === 'string' && __filename !== globalThis.__filename;
  return isOwn ? __filename : (import.meta.url ?? __filename);
}
