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
