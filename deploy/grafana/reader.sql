-- Makes the role `grafana`, which can only select, with the password in $GRAFANA_PASSWORD.
-- Run it with psql 15 or later, as the owner of vwapd's tables. It may be run again.
\set ON_ERROR_STOP on
\getenv password GRAFANA_PASSWORD
SELECT 'CREATE ROLE grafana' WHERE to_regrole('grafana') IS NULL \gexec
ALTER ROLE grafana LOGIN PASSWORD :'password';
ALTER DEFAULT PRIVILEGES IN SCHEMA public GRANT SELECT ON TABLES TO grafana;
GRANT SELECT ON ALL TABLES IN SCHEMA public TO grafana;
