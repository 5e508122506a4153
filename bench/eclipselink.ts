import { execFileSync } from 'node:child_process';
import {
  compilePeers,
  ECLIPSELINK_IN_AUTOCOMMIT,
  hasJavaPeers,
  JAVA_MISSING,
  startPeer,
} from '../test/support/java.js';
import { markdownTable } from './format.js';
import { withPostgres } from './postgres.js';

const INSERTS = 10_000;

if (!hasJavaPeers) {
  console.error(JAVA_MISSING);
  process.exit(1);
}
compilePeers();

await withPostgres(async ({ url }) => {
  const peer = await startPeer(ECLIPSELINK_IN_AUTOCOMMIT, url, 'public');
  const rows: (string | number)[][] = [['at once', 'EclipseLink in autocommit (threads)', 'idframe (processes)']];
  try {
    for (const writers of [1, 2, 5]) {
      const theirs = await peer.ask(`insert ${writers} ${INSERTS}`);
      const flags =
        `--strategy idframe --clients ${writers} --inserts ${INSERTS} --concurrency 1 --rollback 0 --json`.split(' ');
      const report = execFileSync(process.execPath, ['dist/cli/main.js', 'stress', ...flags], {
        env: { ...process.env, IDFRAME_URL: url },
      });
      rows.push([writers, theirs, JSON.parse(String(report)).runs[0].uniqueViolations]);
    }
  } finally {
    await peer.stop();
  }
  console.log(
    `Primary-key violations in ${INSERTS.toLocaleString('en-US')} inserts, with frames of 50:\n\n${markdownTable(rows)}`,
  );
});
