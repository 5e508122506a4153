import type { Finding } from '../index.js';
import { DRIVER_PACKAGES, isInstalled } from '../stores/drivers/load.js';
import type { Target } from '../stores/url/target.js';

export function driverFindings(dialect: Target['dialect']): Finding[] {
  const drivers = Object.entries({ ...DRIVER_PACKAGES, sqlite: 'better-sqlite3' }).map(([serves, name]) => ({
    serves,
    name,
    installed: isInstalled(name),
  }));
  const names = (installed: boolean): string =>
    drivers.flatMap((driver) => (driver.installed === installed ? [driver.name] : [])).join(', ') || 'none';
  const message = `Installed: ${names(true)}. Not installed: ${names(false)}.`;
  // For SQLite the runtime's own library may do, which the connection shows.
  const lacking = drivers.find(({ serves, installed }) => serves === dialect && serves !== 'sqlite' && !installed);
  const cure = lacking && `Run: npm install ${lacking.name}`;
  return [{ level: lacking ? 'danger' : 'ok', check: 'drivers', message, cure }];
}
