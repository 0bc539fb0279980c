-- A symbol's bars. Looking up each minute uses the index, where a range would read every symbol's entries.
CREATE FUNCTION vwapd_bars(symbol text, since timestamptz, until timestamptz)
RETURNS SETOF vwapd_candles
LANGUAGE plpgsql STABLE SET enable_seqscan = off SET jit = off SET plan_cache_mode = force_custom_plan AS $$
DECLARE
    piece timestamptz;
BEGIN
    SELECT min(c.time), max(c.time) + interval '1 minute' INTO since, until
    FROM vwapd_candles c WHERE c.time >= since AND c.time < until;
    FOR piece IN SELECT generate_series(since, until - interval '1 minute', interval '48 hours') LOOP
        RETURN QUERY EXECUTE
            'SELECT * FROM vwapd_candles WHERE symbol = $1 AND time >= $2 AND time <= $3
                AND time = ANY(ARRAY(SELECT generate_series($2, $3, interval ''1 minute''))) ORDER BY time'
        USING symbol, piece, least(piece + interval '48 hours', until) - interval '1 minute';
    END LOOP;
END $$;

-- Our rows of these symbols' newest sessions. Each session gets a plan of its own, with only its chunks.
CREATE FUNCTION vwapd_latest_of(VARIADIC symbols text[])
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
        SELECT expiration_date - interval '26 hours', expiration_date, array_agg(asked.name)
        FROM unnest(symbols COLLATE "default") asked (name), LATERAL (
            SELECT expiration_date FROM daily_indicators d
            WHERE d.symbol = asked.name AND timeframe = '1min' AND d.indicator_type ~ ours
            ORDER BY calculation_timestamp DESC LIMIT 1
        ) newest
        GROUP BY expiration_date
    LOOP
        RETURN QUERY
        SELECT d.symbol::text COLLATE "default", d.indicator_type::text, calculation_timestamp::timestamptz,
            (value_data ->> 'vwap')::float8,
            (value_data ->> 'vwap_upper_1sd')::float8, (value_data ->> 'vwap_upper_2sd')::float8,
            (value_data ->> 'vwap_lower_1sd')::float8, (value_data ->> 'vwap_lower_2sd')::float8,
            (
                SELECT c.close FROM vwapd_candles c
                WHERE c.time = calculation_timestamp AND c.symbol = d.symbol COLLATE "C"
                    AND c.time >= since AND c.time < until
            ),
            value_data ->> 'position', (metadata ->> 'complete')::boolean, (metadata ->> 'bars_in_day')::integer,
            (metadata ->> 'calculation_date')::date, until, metadata ->> 'band_method', metadata ->> 'venue'
        FROM daily_indicators d
        WHERE d.symbol = ANY(names) AND timeframe = '1min' AND d.indicator_type ~ ours
            AND calculation_timestamp >= since AND calculation_timestamp < until AND expiration_date = until;
    END LOOP;
END $$;

-- A view straight on daily_indicators would stop that table's owner from changing or dropping it.
CREATE VIEW vwapd_latest AS
SELECT * FROM vwapd_latest_of(VARIADIC ARRAY(SELECT symbol COLLATE "default" FROM vwapd_symbols));

-- The first instant at which a zone's clock shows this time or a later one, as the daemon reckons it.
CREATE FUNCTION vwapd_instant(clock timestamp, zone text) RETURNS timestamptz
LANGUAGE sql STABLE AS $$
    SELECT min(instant)
    FROM generate_series((clock AT TIME ZONE zone) - interval '3 hours', clock AT TIME ZONE zone, '1 minute') instant
    WHERE instant AT TIME ZONE zone >= clock
$$;

-- A session's bounds and settings: those given, and for the rest those of the symbol's stored row.
CREATE FUNCTION vwapd_session(
    symbol text, session_date date, zone text, session_start time, INOUT bands text, INOUT price text,
    OUT since timestamptz, OUT until timestamptz
)
LANGUAGE plpgsql STABLE SET plan_cache_mode = force_custom_plan AS $$
#variable_conflict use_variable
DECLARE
    stored record;
    opening timestamp;
BEGIN
    SELECT d.expiration_date, d.metadata INTO stored
    FROM daily_indicators d
    WHERE d.symbol = vwapd_session.symbol AND d.indicator_type = 'vwap' AND d.timeframe = '1min'
        AND (session_date IS NULL OR (
            d.calculation_timestamp >= session_date - 3 AND d.calculation_timestamp < session_date + 3
            AND d.metadata ->> 'calculation_date' = to_char(session_date, 'YYYY-MM-DD')
        ))
    ORDER BY d.calculation_timestamp DESC LIMIT 1;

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

-- One row per bar of a session. Its sums only add, so nothing cancels.
CREATE FUNCTION vwapd_series(
    symbol text, session_date date DEFAULT NULL, zone text DEFAULT NULL, session_start time DEFAULT NULL,
    bands text DEFAULT NULL, price text DEFAULT NULL
)
RETURNS TABLE (
    "time" timestamptz, open float8, high float8, low float8, close float8, volume float8,
    vwap float8, vwap_upper_1sd float8, vwap_upper_2sd float8, vwap_lower_1sd float8, vwap_lower_2sd float8,
    "position" text, bars_in_day integer
)
LANGUAGE sql STABLE AS $$
    WITH priced AS (
        SELECT bar.*, s.bands, CASE
            WHEN s.price = 'close' THEN close
            WHEN s.price = 'traded' AND quote_volume / nullif(volume, 0) BETWEEN low / 2 AND high * 2
                THEN quote_volume / volume
            WHEN high = close AND low = close THEN close
            ELSE (high + low + close) / 3
        END AS p
        FROM vwapd_session($1, $2, $3, $4, $5, $6) s, vwapd_bars($1, s.since, s.until) bar
    ), averaged AS (
        -- Clamping to the range of prices makes a flat market's mean exact.
        SELECT *, sum(volume) OVER w AS total, CASE WHEN sum(volume) OVER w > 0 THEN least(
            greatest(sum(p * volume) OVER w / sum(volume) OVER w, min(p) FILTER (WHERE volume > 0) OVER w),
            max(p) FILTER (WHERE volume > 0) OVER w
        ) END AS mean
        FROM priced WINDOW w AS (ORDER BY time)
    ), stepped AS (
        SELECT *, p - lag(mean) OVER w AS distance, lag(total) OVER w / nullif(total, 0) AS earlier_share
        FROM averaged WINDOW w AS (ORDER BY time)
    ), spread AS (
        SELECT *, count(*) OVER w AS bars, sqrt(coalesce(sum(
            volume * earlier_share * distance * distance * CASE bands WHEN 'running' THEN earlier_share ELSE 1 END
        ) OVER w, 0) / nullif(total, 0)) AS sigma
        FROM stepped WINDOW w AS (ORDER BY time)
    )
    SELECT time, open, high, low, close, volume,
        mean, mean + sigma, mean + 2 * sigma, mean - sigma, mean - 2 * sigma,
        CASE WHEN abs(close - mean) <= 2e-14 * mean THEN 'at' WHEN close > mean THEN 'above' WHEN close < mean THEN 'below' END,
        bars::integer
    FROM spread ORDER BY time
$$;
