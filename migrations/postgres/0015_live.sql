-- One row for each feed that a daemon leads, which the daemon renews every few seconds.
CREATE TABLE vwapd_followers (
    id text COLLATE "C" PRIMARY KEY,
    feed text NOT NULL,
    heard_at timestamptz NOT NULL,
    -- The count of renewals, by which the daemon notices that the database has lost some of them.
    renewals int8 NOT NULL,
    -- The first minute that has not closed by the venue's clock. Minutes count from 1970.
    closed_minute int8
);

-- Each follower's symbols. A row is written only when it changes.
CREATE TABLE vwapd_followed (
    symbol text COLLATE "C" NOT NULL,
    follower text COLLATE "C" NOT NULL,
    -- Whether the symbol's newest rows speak for the present. They do not until the daemon has loaded the symbol.
    is_current boolean NOT NULL,
    PRIMARY KEY (symbol, follower)
);

-- The live symbols, perhaps with repetitions. A composite is live only while its members are.
CREATE VIEW vwapd_live AS
WITH heard AS NOT MATERIALIZED (
    SELECT symbol FROM vwapd_followed JOIN vwapd_followers ON id = follower
    WHERE is_current AND abs(date_part('epoch', statement_timestamp() - heard_at)) <= 30
)
SELECT symbol FROM heard WHERE symbol NOT IN (
    SELECT composite FROM vwapd_members
    WHERE left_minute IS NULL AND NOT EXISTS (SELECT FROM heard WHERE symbol = member)
);

-- vwapd_latest_of reads the view with its caller's rights.
GRANT SELECT ON vwapd_live TO PUBLIC;

-- A function cannot gain columns, so a new function takes the name.
ALTER FUNCTION vwapd_latest_of RENAME TO vwapd_latest_of_without_live;

-- Our rows of these symbols' newest sessions. Each session gets a plan of its own, with only its chunks.
CREATE FUNCTION vwapd_latest_of(VARIADIC symbols text[])
RETURNS TABLE (
    symbol text, indicator_type text, "time" timestamptz,
    vwap float8, vwap_upper_1sd float8, vwap_upper_2sd float8, vwap_lower_1sd float8, vwap_lower_2sd float8,
    close float8, "position" text, complete boolean, bars_in_day integer,
    session_date date, session_end timestamptz, band_method text, venue text,
    live boolean, outliers integer, overrides integer
)
LANGUAGE plpgsql STABLE SET jit = off SET plan_cache_mode = force_custom_plan AS $$
#variable_conflict use_variable
DECLARE
    ours constant text := '^(vwap$|vwap_|rolling_vwap_)';
    -- A JSON object finds a key by binary search, whatever the planner believes of the tables.
    live_symbols jsonb := (
        SELECT coalesce(jsonb_object_agg(l.symbol, true), '{}') FROM vwapd_live l
        WHERE cardinality(symbols) > 100 OR l.symbol = ANY(symbols COLLATE "C")
    );
    since timestamptz;
    until timestamptz;
    names text[];
BEGIN
    FOR since, until, names IN
        SELECT least(newest.session_end - interval '26 hours', min(newest.stamp)), newest.session_end, array_agg(newest.name)
        FROM vwapd_newest_rows(symbols COLLATE "default", ours) newest
        GROUP BY newest.session_end
    LOOP
        -- A session lasts for days where closed days join the next trading day.
        IF has_table_privilege('vwapd_clock_changes', 'SELECT') THEN
            SELECT least(since, min(c.session_start)) INTO since FROM vwapd_clock_changes c
            WHERE c.session_end = until AND c.symbol = ANY(names COLLATE "C");
        END IF;
        RETURN QUERY
        SELECT d.symbol::text COLLATE "default", d.indicator_type::text, calculation_timestamp::timestamptz,
            (value_data ->> 'vwap')::float8,
            (value_data ->> 'vwap_upper_1sd')::float8, (value_data ->> 'vwap_upper_2sd')::float8,
            (value_data ->> 'vwap_lower_1sd')::float8, (value_data ->> 'vwap_lower_2sd')::float8,
            -- A composite has no candles, so its close is in its rows.
            coalesce((metadata ->> 'close')::float8, (
                SELECT c.close FROM vwapd_candles c
                WHERE c.time = calculation_timestamp AND c.symbol = d.symbol COLLATE "C"
                    AND c.time >= since AND c.time < until
            )),
            value_data ->> 'position', (metadata ->> 'complete')::boolean, (metadata ->> 'bars_in_day')::integer,
            (metadata ->> 'calculation_date')::date, until, metadata ->> 'band_method', metadata ->> 'venue',
            live_symbols ? d.symbol::text,
            coalesce((metadata ->> 'outliers')::integer, 0), coalesce((metadata ->> 'overrides')::integer, 0)
        FROM daily_indicators d
        WHERE d.symbol = ANY(names) AND timeframe = '1min' AND d.indicator_type ~ ours AND vwapd_wrote(metadata)
            AND calculation_timestamp >= since AND calculation_timestamp < until AND expiration_date = until;
    END LOOP;
END $$;

-- The planner drops the join from a query that does not use previous_vwap, because the join's key is unique.
CREATE OR REPLACE VIEW vwapd_latest AS
WITH latest AS (
    SELECT * FROM vwapd_latest_of(VARIADIC ARRAY(SELECT symbol COLLATE "default" FROM vwapd_symbols))
)
SELECT symbol, indicator_type, "time", latest.vwap, vwap_upper_1sd, vwap_upper_2sd, vwap_lower_1sd, vwap_lower_2sd,
    close, "position", complete, bars_in_day, session_date, session_end, band_method, venue,
    previous.vwap AS previous_vwap, live, outliers, overrides
FROM latest LEFT JOIN (
    SELECT name, max(vwap) AS vwap
    FROM (SELECT session_end, array_agg(DISTINCT symbol) AS symbols FROM latest GROUP BY session_end) sessions,
        vwapd_previous_vwaps(symbols, session_end)
    GROUP BY name
) previous ON previous.name = latest.symbol;

DO $$
DECLARE
    entry record;
BEGIN
    -- The new function finds our tables as the old function did, and has the same callers.
    EXECUTE format('ALTER FUNCTION vwapd_latest_of SET search_path = %s SET timezone = ''UTC''', (
        SELECT substr(setting, length('search_path=') + 1) FROM pg_proc, unnest(proconfig) setting
        WHERE oid = 'vwapd_bars'::regproc AND setting LIKE 'search_path=%'
    ));
    REVOKE ALL ON FUNCTION vwapd_latest_of FROM PUBLIC;
    FOR entry IN
        SELECT grantee FROM pg_proc, aclexplode(coalesce(proacl, acldefault('f', proowner)))
        WHERE oid = 'vwapd_latest_of_without_live'::regproc
    LOOP
        EXECUTE format('GRANT EXECUTE ON FUNCTION vwapd_latest_of TO %s',
            CASE entry.grantee WHEN 0 THEN 'PUBLIC' ELSE entry.grantee::regrole::text END);
    END LOOP;

    -- Whoever may use vwapd_rebuilds runs a daemon, and needs the new tables too.
    FOR entry IN
        SELECT grantee, privilege_type FROM pg_class, aclexplode(coalesce(relacl, acldefault('r', relowner)))
        WHERE oid = 'vwapd_rebuilds'::regclass
    LOOP
        EXECUTE format('GRANT %s ON vwapd_followers, vwapd_followed TO %s', entry.privilege_type,
            CASE entry.grantee WHEN 0 THEN 'PUBLIC' ELSE entry.grantee::regrole::text END);
    END LOOP;
END $$;

-- A user's own view may still call the old function, which then stays.
DO $$
BEGIN
    DROP FUNCTION vwapd_latest_of_without_live;
EXCEPTION WHEN dependent_objects_still_exist THEN
    NULL;
END $$;
