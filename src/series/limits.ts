/** A counter's row is named after its series, period and scope, and together they must fit 200 characters. */
export const MAX_SERIES_NAME = 80;
export const MAX_SCOPE = 100;
export const MAX_FORMAT = 100;
export const MAX_WIDTH = 20;
/** Above the longest text that any format can give. */
export const MAX_TEXT = 1000;
export const MAX_KEY = 200;
export const MAX_SERIES_TAKE = 10_000;
/** The column that holds a series' definitions, the earlier ones included. */
export const MAX_DEFINITIONS_BYTES = 4000;
/** How many counters of one series a process keeps in memory. */
export const MAX_OPEN_COUNTERS = 10_000;
export const MAX_WHERE_VALUES = 1000;
export const MAX_EXAMPLES = 100;

/** How long a definition that was found in force is trusted: by a draw on frames, and by a gapless draw. */
export const TRUST_MS = 1000;
export const GAPLESS_TRUST_MS = 20;

/** How often a draw or a change begins again because the definition has changed under it. */
export const MOST_ROUNDS = 20;
