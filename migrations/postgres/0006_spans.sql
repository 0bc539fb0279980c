-- A symbol's stored bars, each with its price. One that is not valid has neither price nor weight.
CREATE FUNCTION vwapd_priced_bars(symbol text, since timestamptz, until timestamptz, price text)
RETURNS TABLE ("time" timestamptz, open float8, high float8, low float8, close float8, volume float8, p float8)
LANGUAGE sql STABLE AS $$
    SELECT time, open, high, low, close, CASE WHEN is_valid THEN volume ELSE 0 END, CASE
        WHEN NOT is_valid THEN NULL
        WHEN $4 = 'close' THEN close
        WHEN $4 = 'traded' AND quote_volume / nullif(volume, 0) BETWEEN low / 2 AND high * 2 THEN quote_volume / volume
        WHEN high = close AND low = close THEN close
        ELSE (high + low + close) / 3
    END
    FROM (
        -- NaN is above every number. OFFSET has the test made once for each bar.
        SELECT *, least(open, low, close, high) > 0 AND low <= high AND least(volume, quote_volume) >= 0
            AND greatest(open, high, close, volume, nullif(quote_volume, 'NaN')) < 1e100 AS is_valid
        FROM vwapd_bars($1, $2, $3) OFFSET 0
    ) bar
$$;

-- The VWAP since `since`, as of each of those bars. Its sums only add, so nothing cancels.
CREATE FUNCTION vwapd_values(symbol text, since timestamptz, until timestamptz, bands text, price text)
RETURNS TABLE (
    "time" timestamptz, open float8, high float8, low float8, close float8, volume float8, is_valid boolean,
    mean float8, sigma float8, total float8, bars int8, is_last boolean
)
LANGUAGE sql STABLE AS $$
    WITH averaged AS (
        -- Clamping to the range of prices makes a flat market's mean exact.
        SELECT *, sum(volume) OVER w AS total, CASE WHEN sum(volume) OVER w > 0 THEN least(
            greatest(sum(p * volume) OVER w / sum(volume) OVER w, min(p) FILTER (WHERE volume > 0) OVER w),
            max(p) FILTER (WHERE volume > 0) OVER w
        ) END AS mean
        FROM vwapd_priced_bars($1, $2, $3, $5) WINDOW w AS (ORDER BY time ROWS UNBOUNDED PRECEDING)
    ), stepped AS (
        SELECT *, p - lag(mean) OVER w AS distance, lag(total) OVER w / nullif(total, 0) AS earlier_share
        FROM averaged WINDOW w AS (ORDER BY time)
    )
    SELECT time, open, high, low, close, volume, p IS NOT NULL, mean, sqrt(coalesce(sum(
        volume * earlier_share * distance * distance * CASE $4 WHEN 'running' THEN earlier_share ELSE 1 END
    ) OVER w, 0) / nullif(total, 0)), total, count(p) OVER w, lead(time) OVER w IS NULL
    FROM stepped WINDOW w AS (ORDER BY time ROWS UNBOUNDED PRECEDING)
$$;

GRANT EXECUTE ON FUNCTION vwapd_priced_bars, vwapd_values TO PUBLIC;

-- One row per valid bar of a session.
CREATE OR REPLACE FUNCTION vwapd_series(
    symbol text, session_date date DEFAULT NULL, zone text DEFAULT NULL, session_start time DEFAULT NULL,
    bands text DEFAULT NULL, price text DEFAULT NULL
)
RETURNS TABLE (
    "time" timestamptz, open float8, high float8, low float8, close float8, volume float8,
    vwap float8, vwap_upper_1sd float8, vwap_upper_2sd float8, vwap_lower_1sd float8, vwap_lower_2sd float8,
    "position" text, bars_in_day integer
)
LANGUAGE sql STABLE AS $$
    SELECT time, open, high, low, close, volume,
        mean, mean + sigma, mean + 2 * sigma, mean - sigma, mean - 2 * sigma,
        CASE WHEN abs(close - mean) <= 2e-14 * mean THEN 'at' WHEN close > mean THEN 'above' WHEN close < mean THEN 'below' END,
        bars::integer
    FROM vwapd_session($1, $2, $3, $4, $5, $6) s, vwapd_values($1, s.since, s.until, s.bands, s.price)
    WHERE is_valid ORDER BY time
$$;

-- The VWAP of the bars that open at or after `since` and had closed by `until`.
CREATE FUNCTION vwapd_between(
    symbol text, since timestamptz, until timestamptz DEFAULT NULL, bands text DEFAULT NULL, price text DEFAULT NULL,
    OUT vwap float8, OUT vwap_upper_1sd float8, OUT vwap_upper_2sd float8, OUT vwap_lower_1sd float8,
    OUT vwap_lower_2sd float8, OUT sigma float8, OUT volume float8, OUT bars integer, OUT complete boolean
)
LANGUAGE plpgsql STABLE SET jit = off SET plan_cache_mode = force_custom_plan AS $$
#variable_conflict use_variable
DECLARE
    newest timestamptz;
    -- Minutes that are marked as quiet although a bar is stored, which overrules the mark.
    overruled int8;
    quiet int8;
BEGIN
    IF symbol IS NULL OR since IS NULL THEN
        RAISE null_value_not_allowed USING MESSAGE = 'symbol and since must not be null';
    ELSIF until < since THEN
        RAISE invalid_parameter_value USING MESSAGE = format('until, %s, is before since, %s', until, since);
    END IF;
    since := date_trunc('minute', since + interval '59.999999 seconds');
    until := greatest(since, date_trunc('minute', coalesce(until, now())));
    IF NOT isfinite(since) OR until > since + interval '1096 days' THEN
        RAISE invalid_parameter_value
        USING MESSAGE = format('the span from %s to %s is over the limit of 1096 days', since, until);
    END IF;
    SELECT s.bands, s.price INTO bands, price FROM vwapd_session(symbol, NULL, NULL, NULL, bands, price) s;

    SELECT max(v.mean) FILTER (WHERE v.is_last), max(v.sigma) FILTER (WHERE v.is_last),
        coalesce(max(v.total), 0), coalesce(max(v.bars), 0), max(v.time),
        count(*) FILTER (WHERE (q.minutes & ~q.traded) >> date_part('minute', v.time)::integer & 1 = 1)
    INTO vwap, sigma, volume, bars, newest, overruled
    FROM vwapd_values(symbol, since, until, bands, price) v
    LEFT JOIN vwapd_quiet_minutes q ON q.symbol = symbol COLLATE "C" AND q.hour = date_trunc('hour', v.time)
        AND q.hour >= date_trunc('hour', since) AND q.hour < until;

    -- Minutes that have not closed are not missing.
    until := greatest(since, newest + interval '1 minute', least(until, date_trunc('minute', now())));
    SELECT coalesce(sum(length(replace(((q.minutes & ~q.traded & mask)::bit(64))::text, '0', ''))), 0) INTO quiet
    FROM vwapd_quiet_minutes q, LATERAL (
        SELECT (1::int8 << least(date_part('epoch', until - q.hour) / 60, 60)::integer)
            - (1::int8 << greatest(date_part('epoch', since - q.hour) / 60, 0)::integer)
    ) within (mask)
    WHERE q.symbol = symbol COLLATE "C" AND q.hour >= date_trunc('hour', since) AND q.hour < until;

    complete := bars + quiet - overruled = date_part('epoch', until - since) / 60;
    vwap_upper_1sd := vwap + sigma;
    vwap_upper_2sd := vwap + 2 * sigma;
    vwap_lower_1sd := vwap - sigma;
    vwap_lower_2sd := vwap - 2 * sigma;
END $$;

-- They find our tables whatever the caller's search_path, and count minutes and days in UTC, as vwapd_bars does.
DO $$
DECLARE
    schemas text := (
        SELECT substr(setting, length('search_path=') + 1) FROM pg_proc, unnest(proconfig) setting
        WHERE oid = 'vwapd_bars'::regproc AND setting LIKE 'search_path=%'
    );
    name text;
BEGIN
    FOREACH name IN ARRAY '{vwapd_series, vwapd_between}'::text[] LOOP
        EXECUTE format('ALTER FUNCTION %I SET search_path = %s SET timezone = ''UTC''', name, schemas);
    END LOOP;
END $$;
