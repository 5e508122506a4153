CREATE TABLE IF NOT EXISTS "idframe_sequences" (
  name varchar(200) COLLATE "C" PRIMARY KEY,
  next_value bigint NOT NULL,
  frame_size integer NOT NULL DEFAULT 50 CHECK (frame_size > 0),
  max_value bigint
);
