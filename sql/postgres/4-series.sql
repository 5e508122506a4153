CREATE TABLE IF NOT EXISTS "idframe_series_counters" (
  name varchar(200) COLLATE "C" PRIMARY KEY,
  next_value bigint NOT NULL,
  frame_size integer NOT NULL DEFAULT 50 CHECK (frame_size > 0),
  max_value bigint
);
CREATE TABLE IF NOT EXISTS "idframe_series" (
  name varchar(200) COLLATE "C" NOT NULL PRIMARY KEY,
  revision integer NOT NULL,
  definitions varchar(4000) NOT NULL
);
