export const BARE_UPDATE =
  "UPDATE idframe_sequences SET next_value = next_value + 50 WHERE name = 'first' RETURNING next_value;";
