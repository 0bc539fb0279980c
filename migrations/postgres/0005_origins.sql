-- A symbol's origin is its venue and data feed. Its revision rises with each request to rebuild it.
ALTER TABLE vwapd_symbols ADD venue text, ADD data_feed text, ADD revision int8 NOT NULL DEFAULT 0;

UPDATE vwapd_symbols s SET venue = (
    SELECT metadata ->> 'venue' FROM daily_indicators d
    WHERE d.symbol = s.symbol COLLATE "default" AND timeframe = '1min' AND indicator_type ~ '^(vwap$|vwap_|rolling_vwap_)'
        AND metadata ?& '{band_method,venue,complete}'
    ORDER BY calculation_timestamp DESC LIMIT 1
);

-- Bit n of `traded` says that trades were seen in minute n, for which the venue has no bar. It is never quiet.
ALTER TABLE vwapd_quiet_minutes ADD traded int8 NOT NULL DEFAULT 0;

-- Which symbols each daemon's feeds list, and how long they keep their candles.
CREATE TABLE vwapd_retention (
    holder text PRIMARY KEY,
    settings text NOT NULL
);

-- Whoever may use vwapd_rebuilds runs a daemon, and needs this table too.
DO $$
DECLARE
    entry record;
BEGIN
    FOR entry IN
        SELECT grantee, privilege_type FROM pg_class, aclexplode(coalesce(relacl, acldefault('r', relowner)))
        WHERE oid = 'vwapd_rebuilds'::regclass
    LOOP
        EXECUTE format('GRANT %s ON vwapd_retention TO %s', entry.privilege_type,
            CASE entry.grantee WHEN 0 THEN 'PUBLIC' ELSE entry.grantee::regrole::text END);
    END LOOP;
END $$;
