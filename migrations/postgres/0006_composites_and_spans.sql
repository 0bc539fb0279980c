-- Each composite's members. Minutes count from 1970.
CREATE TABLE vwapd_members (
    composite text COLLATE "C" NOT NULL,
    member text COLLATE "C" NOT NULL,
    price text NOT NULL,
    -- Of a former member: the composite's rows from before this minute may hold its bars.
    left_minute int8,
    -- Runs of minutes, as JSON, that the member's daemon takes to be quiet until it has asked the venue.
    presumed text NOT NULL DEFAULT '[]',
    PRIMARY KEY (member, composite)
);

-- The minutes in which members have been written since the composite's rows were calculated.
CREATE TABLE vwapd_member_changes (
    composite text COLLATE "C" NOT NULL,
    day int8 NOT NULL,
    since_minute int8 NOT NULL,
    until_minute int8 NOT NULL,
    first_revision int8 NOT NULL,
    last_revision int8 NOT NULL,
    PRIMARY KEY (composite, day)
);

-- The SQL functions read the members with their caller's rights.
GRANT SELECT ON vwapd_members TO PUBLIC;

-- Whoever may use vwapd_retention runs a daemon, and needs these tables too.
DO $$
DECLARE
    entry record;
BEGIN
    FOR entry IN SELECT * FROM aclexplode((SELECT relacl FROM pg_class WHERE oid = 'vwapd_retention'::regclass)) LOOP
        EXECUTE format('GRANT %s ON vwapd_members, vwapd_member_changes TO %s', entry.privilege_type,
            CASE entry.grantee WHEN 0 THEN 'PUBLIC' ELSE entry.grantee::regrole::text END);
    END LOOP;
END $$;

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

-- The same with the members of a composite, whose bars of each minute become one: `p` is their VWAP, and `spread` is
-- Σ v·(their own price − p)². Members that differ in their prices keep them.
CREATE FUNCTION vwapd_priced_minutes(symbol text, since timestamptz, until timestamptz, price text)
RETURNS TABLE (
    "time" timestamptz, open float8, high float8, low float8, close float8, volume float8, p float8, spread float8
)
LANGUAGE sql STABLE AS $$
    SELECT *, 0 FROM vwapd_priced_bars($1, $2, $3, $4)
    UNION ALL
    SELECT time, sum(open * weight) / sum(weight), max(high), min(low),
        least(greatest(sum(close * weight) / sum(weight), min(close)), max(close)),
        sum(volume), max(mean), sum(volume * (p - mean) * (p - mean))
    FROM (
        SELECT bar.*, CASE WHEN sum(volume) OVER w > 0 THEN volume ELSE 1 END AS weight,
            least(greatest(sum(p * volume) OVER w / nullif(sum(volume) OVER w, 0), min(p) OVER w), max(p) OVER w) AS mean
        FROM (
            SELECT member, CASE WHEN min(m.price) OVER () = max(m.price) OVER () THEN $4 ELSE m.price END AS own
            FROM vwapd_members m WHERE composite = $1 COLLATE "C" AND left_minute IS NULL
        ) members, vwapd_priced_bars(member COLLATE "default", $2, $3, own COLLATE "default") bar
        WHERE p IS NOT NULL WINDOW w AS (PARTITION BY time)
    ) bars
    GROUP BY time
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
        FROM vwapd_priced_minutes($1, $2, $3, $5) WINDOW w AS (ORDER BY time ROWS UNBOUNDED PRECEDING)
    ), stepped AS (
        SELECT *, p - lag(mean) OVER w AS distance, lag(total) OVER w / nullif(total, 0) AS earlier_share
        FROM averaged WINDOW w AS (ORDER BY time)
    )
    SELECT time, open, high, low, close, volume, p IS NOT NULL, mean, sqrt(coalesce(sum(
        coalesce(volume * earlier_share * distance * distance * CASE $4 WHEN 'running' THEN earlier_share ELSE 1 END, 0)
            + spread
    ) OVER w, 0) / nullif(total, 0)), total, count(p) OVER w, lead(time) OVER w IS NULL
    FROM stepped WINDOW w AS (ORDER BY time ROWS UNBOUNDED PRECEDING)
$$;

GRANT EXECUTE ON FUNCTION vwapd_priced_bars, vwapd_priced_minutes, vwapd_values TO PUBLIC;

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
    -- A composite is complete if each of its members is.
    SELECT coalesce(bool_and(own.complete), complete) INTO complete
    FROM vwapd_members m, vwapd_between(m.member COLLATE "default", since, until, bands, price) own
    WHERE m.composite = symbol COLLATE "C" AND m.left_minute IS NULL;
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
