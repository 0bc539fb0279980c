-- Each symbol's totals over a span of minutes, which count from 1970. Any row may be deleted at any time.
CREATE TABLE vwapd_checkpoints (
    symbol text COLLATE "C" PRIMARY KEY,
    version int8 NOT NULL,
    settings text NOT NULL,
    revision int8 NOT NULL,
    since_minute int8 NOT NULL,
    until_minute int8 NOT NULL,
    checksum int8 NOT NULL,
    state text NOT NULL
) WITH (autovacuum_vacuum_scale_factor = 0.1, vacuum_truncate = false);
ALTER TABLE vwapd_checkpoints ALTER state SET STATISTICS 0;
CREATE INDEX vwapd_checkpoints_until ON vwapd_checkpoints (until_minute);

-- vwapd's own writes void checkpoints themselves. This does so for bars that are changed by SQL, whoever may do that.
CREATE FUNCTION vwapd_candle_changed() RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER AS $$
BEGIN
    DELETE FROM vwapd_checkpoints
    WHERE symbol = OLD.symbol AND date_part('epoch', OLD.time) / 60 BETWEEN since_minute AND until_minute - 1;
    RETURN NULL;
END $$;

DO $$
DECLARE
    entry record;
BEGIN
    -- With pg_temp last, no caller's temporary table stands in for ours.
    EXECUTE format('ALTER FUNCTION vwapd_candle_changed SET search_path = %s, pg_temp',
        (SELECT relnamespace::regnamespace FROM pg_class WHERE oid = 'vwapd_checkpoints'::regclass));
    -- Whoever may use vwapd_symbols runs a daemon, and needs this table too.
    FOR entry IN
        SELECT grantee, privilege_type FROM pg_class, aclexplode(coalesce(relacl, acldefault('r', relowner)))
        WHERE oid = 'vwapd_symbols'::regclass
    LOOP
        EXECUTE format('GRANT %s ON vwapd_checkpoints TO %s', entry.privilege_type,
            CASE entry.grantee WHEN 0 THEN 'PUBLIC' ELSE entry.grantee::regrole::text END);
    END LOOP;
END $$;

-- It locks every chunk, for which a table of decades may lack the memory.
DO $$
BEGIN
    CREATE TRIGGER vwapd_changed AFTER UPDATE OR DELETE ON vwapd_candles
    FOR EACH ROW WHEN (current_setting('vwapd.voids_checkpoints', true) IS DISTINCT FROM 'on')
    EXECUTE FUNCTION vwapd_candle_changed();
EXCEPTION WHEN out_of_memory THEN
    SET LOCAL client_min_messages = warning;
    RAISE WARNING 'vwapd_candles has too many chunks for a trigger; after changing bars by SQL, empty vwapd_checkpoints';
END $$;
