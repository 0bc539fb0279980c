-- The closing VWAP of the session before the one that ends at `until`, for those symbols that have one. That
-- session's row must be complete and have the same price and members. Every minute from its last bar to the next
-- session must be quiet.
CREATE FUNCTION vwapd_previous_vwaps(symbols text[], until timestamptz) RETURNS TABLE (name text, vwap float8)
LANGUAGE plpgsql STABLE SET jit = off SET plan_cache_mode = force_custom_plan AS $$
#variable_conflict use_variable
DECLARE
    -- The sessions that do not last 24 hours, by symbol.
    starts jsonb := '{}';
    may_read_quiet boolean := has_table_privilege('vwapd_quiet_minutes', 'SELECT');
    since timestamptz;
    names text[];
    unproven timestamptz;
    quiet int8;
BEGIN
    IF has_table_privilege('vwapd_clock_changes', 'SELECT') THEN
        SELECT coalesce(jsonb_object_agg(c.symbol, c.session_start), '{}') INTO starts
        FROM vwapd_clock_changes c WHERE c.session_end = until AND c.symbol = ANY(symbols COLLATE "C");
    END IF;
    FOR since, names IN
        SELECT coalesce((starts ->> asked)::timestamptz, until - interval '24 hours'), array_agg(asked)
        FROM unnest(symbols COLLATE "default") asked GROUP BY 1
    LOOP
        FOR name, vwap, unproven IN
            SELECT asked, (last.value_data ->> 'vwap')::float8,
                -- A composite has no quiet minutes. Its row says that it has reached its session's end.
                CASE WHEN last.metadata ->> 'closed' = 'true' THEN last.expiration_date
                    ELSE last.calculation_timestamp + interval '1 minute' END
            FROM unnest(names) asked, LATERAL (
                SELECT d.calculation_timestamp, d.expiration_date, d.value_data, d.metadata FROM daily_indicators d
                WHERE d.symbol = asked AND d.calculation_timestamp >= since - interval '7 days'
                    AND d.calculation_timestamp < since AND d.indicator_type = 'vwap'
                    -- Hidden from the planner, which would take such rows for rare and sort them all.
                    AND CASE WHEN d.timeframe = '1min' AND d.expiration_date <= since THEN vwapd_wrote(d.metadata) END
                ORDER BY d.calculation_timestamp DESC LIMIT 1
            ) last, LATERAL (
                SELECT d.metadata FROM daily_indicators d
                WHERE d.symbol = asked AND d.calculation_timestamp >= since AND d.calculation_timestamp < until
                    AND CASE WHEN d.timeframe = '1min' AND d.expiration_date = until THEN vwapd_wrote(d.metadata) END
                ORDER BY d.calculation_timestamp DESC LIMIT 1
            ) present
            WHERE last.metadata ->> 'complete' = 'true' AND last.metadata -> 'price' = present.metadata -> 'price'
                AND (NOT last.metadata ? 'shares' OR ARRAY(SELECT jsonb_object_keys(last.metadata -> 'shares'))
                    = ARRAY(SELECT jsonb_object_keys(present.metadata -> 'shares')))
        LOOP
            quiet := 0;
            IF unproven < since AND may_read_quiet THEN
                SELECT coalesce(sum(length(replace(((q.minutes & ~q.traded & mask)::bit(64))::text, '0', ''))), 0)
                INTO quiet
                FROM vwapd_quiet_minutes q, LATERAL (
                    SELECT (1::int8 << least(date_part('epoch', since - q.hour) / 60, 60)::integer)
                        - (1::int8 << greatest(date_part('epoch', unproven - q.hour) / 60, 0)::integer)
                ) within (mask)
                WHERE q.symbol = name COLLATE "C" AND q.hour >= date_trunc('hour', unproven) AND q.hour < since;
            END IF;
            IF quiet = date_part('epoch', since - unproven) / 60 THEN
                RETURN NEXT;
            END IF;
        END LOOP;
    END LOOP;
END $$;

GRANT EXECUTE ON FUNCTION vwapd_previous_vwaps TO PUBLIC;

-- The function finds our tables as the others do.
DO $$
BEGIN
    EXECUTE format('ALTER FUNCTION vwapd_previous_vwaps SET search_path = %s SET timezone = ''UTC''', (
        SELECT substr(setting, length('search_path=') + 1) FROM pg_proc, unnest(proconfig) setting
        WHERE oid = 'vwapd_bars'::regproc AND setting LIKE 'search_path=%'
    ));
END $$;

-- The planner drops the join from a query that does not use previous_vwap, because the join's key is unique.
CREATE OR REPLACE VIEW vwapd_latest AS
WITH latest AS (
    SELECT * FROM vwapd_latest_of(VARIADIC ARRAY(SELECT symbol COLLATE "default" FROM vwapd_symbols))
)
SELECT latest.*, previous.vwap AS previous_vwap
FROM latest LEFT JOIN (
    SELECT name, max(vwap) AS vwap
    FROM (SELECT session_end, array_agg(DISTINCT symbol) AS symbols FROM latest GROUP BY session_end) sessions,
        vwapd_previous_vwaps(symbols, session_end)
    GROUP BY name
) previous ON previous.name = latest.symbol;
