-- Another program's type may begin as ours do, such as vwap_distance. Its metadata tells it apart.
CREATE FUNCTION vwapd_wrote(metadata jsonb) RETURNS boolean
LANGUAGE sql IMMUTABLE AS $$ SELECT metadata ?& '{band_method,venue,complete}' $$;

-- Each symbol's newest row of a type that matches. Planning costs time for each chunk, so this looks back in
-- periods that double, and stops when it has every symbol.
CREATE FUNCTION vwapd_newest_rows(symbols text[], types text)
RETURNS TABLE (name text, stamp timestamptz, session_end timestamptz, details jsonb)
LANGUAGE plpgsql STABLE SET jit = off SET plan_cache_mode = force_custom_plan AS $$
DECLARE
    has_chunks boolean := (SELECT relhassubclass FROM pg_class WHERE oid = 'daily_indicators'::text::regclass);
    present timestamptz := now();
    reach interval := '4 days';
    since timestamptz;
    until timestamptz := 'infinity';
    asked text[] := symbols;
BEGIN
    -- Nothing may have been written for a long time.
    IF has_chunks AND to_regclass('_timescaledb_catalog.dimension_slice') IS NOT NULL THEN
        SELECT least(now(), max(to_timestamp(newest.range_end / 1e6))) INTO present
        FROM _timescaledb_catalog.hypertable h JOIN _timescaledb_catalog.dimension d ON d.hypertable_id = h.id, LATERAL (
            SELECT s.range_end FROM _timescaledb_catalog.dimension_slice s
            WHERE s.dimension_id = d.id ORDER BY s.range_start DESC LIMIT 1
        ) newest
        WHERE h.table_name = 'daily_indicators' AND h.schema_name = ANY(current_schemas(false))
            AND d.column_name = 'calculation_timestamp';
    END IF;
    WHILE cardinality(asked) > 0 AND until > '-infinity' LOOP
        since := CASE WHEN has_chunks AND reach < '30 years' THEN present - reach ELSE '-infinity' END;
        symbols := asked;
        asked := '{}';
        FOR name, stamp, session_end, details IN
            SELECT wanted, newest.*
            FROM unnest(symbols) wanted LEFT JOIN LATERAL (
                SELECT d.calculation_timestamp, d.expiration_date, d.metadata FROM daily_indicators d
                WHERE d.symbol = wanted AND d.calculation_timestamp >= since AND d.calculation_timestamp < until
                    -- Hidden from the planner, which would take such rows for rare and sort them all.
                    AND CASE WHEN d.timeframe = '1min' AND d.indicator_type ~ types THEN vwapd_wrote(d.metadata) END
                ORDER BY d.calculation_timestamp DESC LIMIT 1
            ) newest ON true
        LOOP
            IF details IS NULL THEN
                asked := array_append(asked, name);
            ELSE
                RETURN NEXT;
            END IF;
        END LOOP;
        until := since;
        reach := reach * 2;
    END LOOP;
END $$;

-- Whoever may call the functions below needs these too. They run with the caller's rights.
GRANT EXECUTE ON FUNCTION vwapd_wrote, vwapd_newest_rows TO PUBLIC;

-- Our rows of these symbols' newest sessions. Each session gets a plan of its own, with only its chunks.
CREATE OR REPLACE FUNCTION vwapd_latest_of(VARIADIC symbols text[])
RETURNS TABLE (
    symbol text, indicator_type text, "time" timestamptz,
    vwap float8, vwap_upper_1sd float8, vwap_upper_2sd float8, vwap_lower_1sd float8, vwap_lower_2sd float8,
    close float8, "position" text, complete boolean, bars_in_day integer,
    session_date date, session_end timestamptz, band_method text, venue text
)
LANGUAGE plpgsql STABLE SET jit = off SET plan_cache_mode = force_custom_plan AS $$
#variable_conflict use_variable
DECLARE
    ours constant text := '^(vwap$|vwap_|rolling_vwap_)';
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
            (metadata ->> 'calculation_date')::date, until, metadata ->> 'band_method', metadata ->> 'venue'
        FROM daily_indicators d
        WHERE d.symbol = ANY(names) AND timeframe = '1min' AND d.indicator_type ~ ours AND vwapd_wrote(metadata)
            AND calculation_timestamp >= since AND calculation_timestamp < until AND expiration_date = until;
    END LOOP;
END $$;

-- A session's bounds and settings: those given, and for the rest those of the symbol's stored row.
CREATE OR REPLACE FUNCTION vwapd_session(
    symbol text, session_date date, zone text, session_start time, INOUT bands text, INOUT price text,
    OUT since timestamptz, OUT until timestamptz
)
LANGUAGE plpgsql STABLE SET plan_cache_mode = force_custom_plan AS $$
#variable_conflict use_variable
DECLARE
    stored record;
    opening timestamp;
BEGIN
    IF session_date IS NULL THEN
        SELECT newest.session_end AS expiration_date, newest.details AS metadata INTO stored
        FROM vwapd_newest_rows(ARRAY[symbol COLLATE "default"], '^vwap$') newest;
    ELSE
        SELECT d.expiration_date::timestamptz, d.metadata INTO stored
        FROM daily_indicators d
        WHERE d.symbol = vwapd_session.symbol AND d.indicator_type = 'vwap' AND d.timeframe = '1min'
            AND d.calculation_timestamp >= (session_date - 34)::timestamptz
            AND d.calculation_timestamp < (session_date + 3)::timestamptz
            AND d.metadata ->> 'calculation_date' = to_char(session_date, 'YYYY-MM-DD') AND vwapd_wrote(d.metadata)
        ORDER BY d.calculation_timestamp DESC LIMIT 1;
    END IF;

    bands := coalesce(bands, stored.metadata ->> 'band_method', 'running');
    price := coalesce(price, stored.metadata ->> 'price', 'typical');
    IF bands NOT IN ('running', 'weighted') THEN
        RAISE invalid_parameter_value USING MESSAGE = format('bands is %L, not running or weighted', bands);
    ELSIF price NOT IN ('typical', 'close', 'traded') THEN
        RAISE invalid_parameter_value USING MESSAGE = format('price is %L, not typical, close or traded', price);
    ELSIF zone IS NULL AND session_start IS NOT NULL THEN
        RAISE invalid_parameter_value USING MESSAGE = 'session_start needs a zone';
    END IF;

    IF zone IS NULL THEN
        until := stored.expiration_date;
        SELECT c.session_start INTO since FROM vwapd_clock_changes c
        WHERE c.symbol = vwapd_session.symbol AND c.session_end = until;
        since := coalesce(since, until - interval '24 hours');
    ELSE
        -- A session is named after the date of its last minute.
        session_start := coalesce(session_start, '00:00');
        opening := coalesce(session_date, (stored.metadata ->> 'calculation_date')::date)
            - (session_start > '00:00')::integer + session_start;
        since := vwapd_instant(opening, zone);
        until := vwapd_instant(opening + interval '1 day', zone);
    END IF;
END $$;

-- The functions find our tables whatever the caller's search_path, and read a `timestamp` column as UTC.
DO $$
DECLARE
    schemas text := (
        SELECT string_agg(relnamespace::regnamespace::text, ', ' ORDER BY relname DESC)
        FROM pg_class WHERE oid IN ('vwapd_candles'::regclass, 'daily_indicators'::regclass)
    );
    name text;
BEGIN
    FOREACH name IN ARRAY '{vwapd_bars, vwapd_newest_rows, vwapd_latest_of, vwapd_session, vwapd_series}'::text[] LOOP
        EXECUTE format('ALTER FUNCTION %I SET search_path = %s, pg_temp SET timezone = ''UTC''', name, schemas);
    END LOOP;
END $$;
