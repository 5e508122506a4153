-- idframe_series_writer may draw on every series, but not define or change one (create: false).
-- Each new period and scope adds a counter. For a gapless series, the application's own account needs the role too.
DO $body$
BEGIN
  IF to_regrole('idframe_series_writer') IS NULL THEN CREATE ROLE idframe_series_writer; END IF;
  EXECUTE format('GRANT USAGE ON SCHEMA %I TO idframe_series_writer', current_schema());
END
$body$;
GRANT SELECT ON "idframe_series" TO idframe_series_writer;
GRANT SELECT, INSERT, UPDATE ON "idframe_series_counters" TO idframe_series_writer;
-- Where a draw made the other tables, this one may be missing.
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
GRANT SELECT, INSERT ON "idframe_series_keys" TO idframe_series_writer;
