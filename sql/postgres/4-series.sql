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
CREATE TABLE IF NOT EXISTS "idframe_series_keys" (
  series_scope text COLLATE "C" NOT NULL,
  request_key text COLLATE "C" NOT NULL,
  first_n bigint NULL,
  how_many integer NOT NULL,
  in_period text NULL,
  on_day text NOT NULL,
  in_format text NOT NULL,
  year_starts text NOT NULL,
  PRIMARY KEY (series_scope, request_key)
);
