CREATE TABLE IF NOT EXISTS "idframe_series_counters" (
  name TEXT NOT NULL PRIMARY KEY,
  next_value INTEGER NOT NULL,
  frame_size INTEGER NOT NULL DEFAULT 50 CHECK (frame_size > 0),
  max_value INTEGER
) STRICT, WITHOUT ROWID;
CREATE TABLE IF NOT EXISTS "idframe_series" (
  name TEXT NOT NULL PRIMARY KEY,
  revision INTEGER NOT NULL,
  definitions TEXT NOT NULL
) STRICT, WITHOUT ROWID;
CREATE TABLE IF NOT EXISTS "idframe_series_keys" (
  series_scope TEXT NOT NULL,
  request_key TEXT NOT NULL,
  first_n INTEGER NULL,
  how_many INTEGER NOT NULL,
  in_period TEXT NULL,
  on_day TEXT NOT NULL,
  in_format TEXT NOT NULL,
  year_starts TEXT NOT NULL,
  PRIMARY KEY (series_scope, request_key)
) STRICT, WITHOUT ROWID;
