-- How each symbol's rows were made. A session belongs to the stretch that has its last minute. Minutes count from 1970.
CREATE TABLE vwapd_definitions (
    symbol text COLLATE "C" NOT NULL,
    since_minute int8 NOT NULL,
    until_minute int8 NOT NULL,
    -- JSON
    definition text NOT NULL,
    PRIMARY KEY (symbol, since_minute)
);

ALTER TABLE vwapd_symbols
    -- The minutes whose bars commands have changed since the symbol's daemon last looked.
    ADD changed_since_minute int8,
    ADD changed_until_minute int8,
    -- A daemon's request to calculate the sessions from this minute on under their own definitions, and its number.
    ADD replay_minute int8,
    ADD replay_number int8,
    -- The saved anchors last changed in the session of this minute. Earlier sessions keep the anchors that they had.
    ADD anchored_minute int8;
CREATE INDEX vwapd_symbols_changed ON vwapd_symbols (symbol) WHERE changed_since_minute IS NOT NULL;
CREATE INDEX vwapd_symbols_replayed ON vwapd_symbols (symbol) WHERE replay_minute IS NOT NULL;

-- The lease of the daemon that has given the composite its members.
ALTER TABLE vwapd_members ADD holder text;
-- The webhook's max_age in seconds, from which expires_at was calculated.
ALTER TABLE vwapd_crossings ADD max_age int8;

-- The SQL functions read the definitions with their caller's rights.
GRANT SELECT ON vwapd_definitions TO PUBLIC;

-- Whoever may use vwapd_rebuilds runs a daemon, and needs this table too.
DO $$
DECLARE
    entry record;
BEGIN
    FOR entry IN
        SELECT grantee, privilege_type FROM pg_class, aclexplode(coalesce(relacl, acldefault('r', relowner)))
        WHERE oid = 'vwapd_rebuilds'::regclass
    LOOP
        EXECUTE format('GRANT %s ON vwapd_definitions TO %s', entry.privilege_type,
            CASE entry.grantee WHEN 0 THEN 'PUBLIC' ELSE entry.grantee::regrole::text END);
    END LOOP;
END $$;

-- Asks the symbol's daemon to load it again, and removes the anchor's row of the daemon's newest session.
CREATE OR REPLACE FUNCTION vwapd_anchor_changed(changed_symbol text, changed_name text) RETURNS void
LANGUAGE plpgsql SET timezone = UTC AS $$
DECLARE
    resume timestamptz;
    newest timestamptz;
BEGIN
    INSERT INTO vwapd_symbols AS stored (symbol, revision) VALUES (changed_symbol, 1)
    ON CONFLICT (symbol) DO UPDATE SET revision = stored.revision + 1 RETURNING resume_from INTO resume;

    -- While the market is closed, the anchor gets its row in the last session that had bars.
    SELECT coalesce(max(calculation_timestamp), resume) INTO newest FROM daily_indicators
    WHERE symbol = changed_symbol COLLATE "default" AND indicator_type = 'vwap'
        AND calculation_timestamp >= resume - interval '35 days';
    UPDATE vwapd_symbols SET anchored_minute = floor(date_part('epoch', newest) / 60) WHERE symbol = changed_symbol;

    INSERT INTO vwapd_rebuilds AS request VALUES (changed_symbol, coalesce(least(resume, newest), now()))
    ON CONFLICT (symbol) DO UPDATE SET since = least(request.since, excluded.since);

    DELETE FROM daily_indicators
    WHERE symbol = changed_symbol COLLATE "default" AND indicator_type = 'vwap_' || changed_name COLLATE "default"
        AND calculation_timestamp >= newest - interval '35 days' AND expiration_date > newest
        AND metadata ?& '{band_method,venue,complete,since}';
END $$;

-- The price, band method and members by which a span that ends at `until` is read: those of its last session. A
-- session from before definitions were recorded shows them in its row. Without either, the nearest definition counts.
CREATE FUNCTION vwapd_definition(symbol text, until timestamptz) RETURNS jsonb
LANGUAGE plpgsql STABLE SET plan_cache_mode = force_custom_plan AS $$
#variable_conflict use_variable
DECLARE
    last float8 := ceil(date_part('epoch', until) / 60) - 1;
    nearest record;
    shown jsonb;
BEGIN
    SELECT d.definition::jsonb, d.since_minute <= last AND last < d.until_minute AS holds INTO nearest
    FROM vwapd_definitions d WHERE d.symbol = symbol COLLATE "C"
    ORDER BY d.until_minute <= last, abs(d.until_minute - last) LIMIT 1;
    IF nearest.holds THEN
        RETURN nearest.definition;
    END IF;

    SELECT d.metadata INTO shown FROM daily_indicators d
    WHERE d.symbol = symbol COLLATE "default" AND d.indicator_type = 'vwap' AND d.timeframe = '1min'
        AND d.calculation_timestamp >= until - interval '33 days' AND d.calculation_timestamp < until + interval '33 days'
        AND d.expiration_date >= until AND vwapd_wrote(d.metadata)
    ORDER BY d.calculation_timestamp LIMIT 1;
    IF shown IS NULL THEN
        RETURN nearest.definition;
    END IF;
    RETURN jsonb_strip_nulls(jsonb_build_object('price', shown -> 'price', 'bands', shown -> 'band_method', 'members', (
        SELECT jsonb_agg(jsonb_build_object('symbol', name, 'price', coalesce(m.price, shown ->> 'price')))
        FROM jsonb_object_keys(shown -> 'shares') name
        LEFT JOIN vwapd_members m ON m.composite = symbol COLLATE "C" AND m.member = name COLLATE "C"
    )));
END $$;

-- The members that a composite had in the last session before `until`. Any other symbol has none.
CREATE FUNCTION vwapd_members_until(symbol text, until timestamptz) RETURNS TABLE (member text, price text)
LANGUAGE plpgsql STABLE ROWS 4 AS $$
#variable_conflict use_variable
DECLARE
    members jsonb;
BEGIN
    IF NOT EXISTS (SELECT FROM vwapd_members m WHERE m.composite = symbol COLLATE "C") THEN
        RETURN;
    END IF;
    members := vwapd_definition(symbol, until) -> 'members';
    RETURN QUERY
    SELECT entry ->> 'symbol', entry ->> 'price' FROM jsonb_array_elements(members) entry
    UNION ALL
    SELECT m.member COLLATE "default", m.price FROM vwapd_members m
    WHERE members IS NULL AND m.composite = symbol COLLATE "C" AND m.left_minute IS NULL;
END $$;

GRANT EXECUTE ON FUNCTION vwapd_definition, vwapd_members_until TO PUBLIC;

-- A symbol's priced bars, or those of a composite's members, which become one for each minute: `p` is their VWAP, and
-- `spread` is Σ v·(their own price − p)². Members that differ in their prices keep them.
CREATE OR REPLACE FUNCTION vwapd_priced_minutes(symbol text, since timestamptz, until timestamptz, price text)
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
            FROM vwapd_members_until($1, $3) m
        ) members, vwapd_priced_bars(member COLLATE "default", $2, $3, own COLLATE "default") bar
        WHERE p IS NOT NULL WINDOW w AS (PARTITION BY time)
    ) bars
    GROUP BY time
$$;

-- The VWAP of the bars that open at or after `since` and had closed by `until`.
CREATE OR REPLACE FUNCTION vwapd_between(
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
    asked_until timestamptz;
    definition jsonb;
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
    asked_until := until;
    definition := vwapd_definition(symbol, until);
    SELECT s.bands, s.price INTO bands, price
    FROM vwapd_session(
        symbol, NULL, NULL, NULL, coalesce(bands, definition ->> 'bands'), coalesce(price, definition ->> 'price')
    ) s;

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
    FROM vwapd_members_until(symbol, asked_until) m, vwapd_between(m.member COLLATE "default", since, until, bands, price) own;
    vwap_upper_1sd := vwap + sigma;
    vwap_upper_2sd := vwap + 2 * sigma;
    vwap_lower_1sd := vwap - sigma;
    vwap_lower_2sd := vwap - 2 * sigma;
END $$;

-- Replacing a function has dropped its settings.
DO $$
BEGIN
    EXECUTE format('ALTER FUNCTION vwapd_between SET search_path = %s SET timezone = ''UTC''', (
        SELECT substr(setting, length('search_path=') + 1) FROM pg_proc, unnest(proconfig) setting
        WHERE oid = 'vwapd_bars'::regproc AND setting LIKE 'search_path=%'
    ));
END $$;
