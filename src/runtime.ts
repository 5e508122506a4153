/**
 * In workerd every timer, socket and promise chain belongs to the request that began it, and stops for good when that
 * request ends.
 */
export const WORK_ENDS_WITH_REQUEST: boolean =
  (globalThis as { navigator?: { userAgent?: string } }).navigator?.userAgent === 'Cloudflare-Workers';
