import { createRequire } from 'node:module';
import type { Finding } from '../index.js';
import { DRIVER_PACKAGES } from '../stores/sql/driver.js';
import type { Target } from '../stores/url/target.js';

function isInstalled(name: string): boolean {
  try {
    createRequire(import.meta.url).resolve(name);
    return true;
  } catch {
    return false;
  }
}

export function driverFindings(dialect: Target['dialect']): Finding[] {
  const drivers = Object.entries(DRIVER_PACKAGES).map(([serves, spec]) => {
    const name = spec.replace(/@.*/, '');
    return { serves, spec, name, installed: isInstalled(name) };
  });
  const names = (installed: boolean): string =>
    drivers.flatMap((driver) => (driver.installed === installed ? [driver.name] : [])).join(', ') || 'none';
  const message = `Installed: ${names(true)}. Not installed: ${names(false)}.`;
  const lacking = drivers.find(({ serves, installed }) => serves === dialect && !installed);
  return [
    {
      level: lacking ? 'danger' : 'ok',
      check: 'drivers',
      message,
      cure: lacking && `Run: npm install ${lacking.spec}`,
    },
  ];
}
