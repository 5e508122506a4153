import { readFileSync } from 'node:fs';

/** Prisma's native engine has SQLite compiled in. */
const HOLDS_SQLITE = /sqlite|libsql|sqlcipher|turso|query_engine/i;

/** The files of native code in this process, whichever thread loaded them. */
function nativeFiles(): string[] {
  try {
    // Twenty times as fast as a report.
    return readFileSync('/proc/self/maps', 'utf8').match(/\/.*/g) ?? [];
  } catch {
    const report = process.report as NodeJS.ProcessReport & { excludeNetwork?: boolean };
    const { excludeNetwork } = report;
    // Else the report would look up the name of each socket's peer.
    report.excludeNetwork = true;
    try {
      return (report.getReport() as { sharedObjects?: string[] }).sharedObjects ?? [];
    } finally {
      report.excludeNetwork = excludeNetwork;
    }
  }
}

/** The copies of SQLite that this process has loaded, ours included. Undefined where they cannot be listed. */
export function loadedSqliteLibraries(): string[] | undefined {
  const { moduleLoadList } = process as { moduleLoadList?: string[] };
  // These two load libraries in ways that leave no trace here.
  const files = process.versions.deno || process.versions.bun ? [] : nativeFiles();
  if (files.length === 0 || !moduleLoadList) return undefined;
  const addons = [...new Set(files)].filter(
    (file) => /\.node( \(deleted\))?$/.test(file) && HOLDS_SQLITE.test(file.replace(/.*node_modules|.*(?=\/)/, '')),
  );
  return moduleLoadList.includes('NativeModule sqlite') ? [...addons, 'node:sqlite'] : addons;
}
