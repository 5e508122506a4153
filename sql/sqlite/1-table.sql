CREATE TABLE IF NOT EXISTS "idframe_sequences" (
  name TEXT NOT NULL PRIMARY KEY,
  next_value INTEGER NOT NULL,
  frame_size INTEGER NOT NULL DEFAULT 50 CHECK (frame_size > 0),
  max_value INTEGER
) STRICT, WITHOUT ROWID;
