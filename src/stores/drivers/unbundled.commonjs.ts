/** Stands for unbundled.ts in the CommonJS build: Jest has no `import()`, and webpack would warn of a plain `require`. */
export async function importUnbundled(name: string): Promise<{ default: unknown }> {
  return { default: process.getBuiltinModule('node:module').createRequire(thisFile())(name) };
}

export function thisFile(): string {
  return __filename;
}
