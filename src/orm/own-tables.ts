/** Every table that idframe makes under its default name begins with this, which is how schema tools are told to keep them. */
export const OWN_TABLE_PREFIX = 'idframe_';
