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
  series_scope varchar(200) COLLATE "C" NOT NULL,
  request_key varchar(200) COLLATE "C" NOT NULL,
  first_n bigint NULL,
  how_many integer NOT NULL,
  in_period varchar(10) NULL,
  on_day varchar(10) NOT NULL,
  in_format varchar(400) NOT NULL,
  year_starts varchar(5) NOT NULL,
  PRIMARY KEY (series_scope, request_key)
);
