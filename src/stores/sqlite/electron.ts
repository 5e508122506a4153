/** Marks the fuses in Electron's binary. A version and a length follow, and then RunAsNode as '0' or '1'. */
const SENTINEL = 'dL7pKGdnNz796PbbjQWNKmHXBZaB9tsX';
const RUN_AS_NODE_AT = SENTINEL.length + 2;
const CHUNK_BYTES = 4 * 1024 * 1024;

const known = new Map<string, boolean>();

/** Whether this Electron obeys ELECTRON_RUN_AS_NODE. No API tells, and to try it would start the application again. */
export function runsAsNode(execPath: string): boolean {
  // On macOS the fuses are in the framework, for the application and its helpers alike.
  const bundle = /^(.*\.app\/Contents)\/MacOS\/[^/]+$/.exec(execPath)?.[1];
  const frameworks =
    bundle && `${bundle}/Frameworks`.replace(/\/Frameworks\/[^/]+\.app\/Contents(?=\/Frameworks$)/, '');
  const binary = frameworks ? `${frameworks}/Electron Framework.framework/Electron Framework` : execPath;
  if (!known.has(binary)) known.set(binary, fuseIn(binary) !== '0');
  return known.get(binary) as boolean;
}

/** Undefined for a version from before the fuses. */
function fuseIn(binary: string): string | undefined {
  const { openSync, readSync, closeSync } = process.getBuiltinModule('node:fs');
  const [file, chunk] = [openSync(binary, 'r'), Buffer.alloc(CHUNK_BYTES + RUN_AS_NODE_AT)];
  try {
    for (let position = 0; ; position += CHUNK_BYTES) {
      const length = readSync(file, chunk, 0, chunk.length, position);
      const at = chunk.subarray(0, length).indexOf(SENTINEL);
      if (at >= 0 && at + RUN_AS_NODE_AT < length) return String.fromCharCode(chunk[at + RUN_AS_NODE_AT] as number);
      if (length < chunk.length) return undefined;
    }
  } finally {
    closeSync(file);
  }
}
