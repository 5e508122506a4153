import type { Finding } from '../frame-store.js';

/** One setting that decides whether a commit survives a crash. */
export interface Hazard {
  /** Undefined where the account may not read the setting. */
  present: boolean | undefined;
  setting: string;
  /** Where something other than a missing right may hide the setting. */
  ifUnknown?: { message: string; cure: string };
  message: string;
  cure: string;
  level?: 'warning';
}

export function durabilityFindings(hazards: Hazard[]): Finding[] {
  const check = 'durability';
  const findings = hazards.flatMap(({ present, setting, message, cure, level, ifUnknown }): Finding[] => {
    if (present) return [{ level: level ?? 'danger', check, message, cure }];
    if (present === false) return [];
    const hidden = ifUnknown ?? { message: `This account cannot read ${setting}.`, cure: 'Ask the DBA to check it.' };
    return [{ level: 'unknown', check, ...hidden }];
  });
  const sound = hazards.filter(({ present }) => present === false).map(({ setting }) => setting);
  return sound.length > 0 ? [{ level: 'ok', check, message: `In order: ${sound.join(', ')}.` }, ...findings] : findings;
}

/** Judges a cell that is null, or whose row is missing, when the account may not read it. */
export function judge(cell: string | null | undefined, isHazard: (value: string) => boolean): boolean | undefined {
  return cell === null || cell === undefined ? undefined : isHazard(cell);
}

export function replicationFinding(level: Finding['level'], message: string, cure?: string): Finding[] {
  return [{ level, check: 'replication', message, cure }];
}

export const SYNC_AFTER_FAILOVER = 'run "idframe sync" with a margin after every failover, before clients return';
