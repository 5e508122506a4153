import { chromium } from 'playwright-core';
import { onTestFinished } from 'vitest';
import { findProgram } from './system.js';

export const chromiumProgram = findProgram('chromium', 'chromium-browser', 'google-chrome');

/** A page, with the URLs that it asked for and the errors that it logged. */
export async function openPage() {
  const browser = await chromium.launch({ executablePath: chromiumProgram, args: ['--disable-quic'] });
  onTestFinished(() => browser.close());
  const page = await browser.newPage();
  const seen = { requests: [], errors: [] };
  page.on('request', (request) => seen.requests.push(request.url()));
  page.on('pageerror', (error) => seen.errors.push(error.message));
  page.on('console', (message) => message.type() === 'error' && seen.errors.push(message.text()));
  return { page, seen };
}
