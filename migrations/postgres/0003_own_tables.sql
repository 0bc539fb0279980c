-- The tables with shared names that vwapd made, and so may alter. One that is dropped and made again is not ours.
CREATE TABLE vwapd_own_tables (name regclass PRIMARY KEY);
GRANT SELECT ON vwapd_own_tables TO PUBLIC;

DO $$
DECLARE
    timescale regnamespace := (SELECT extnamespace FROM pg_extension WHERE extname = 'timescaledb');
    indicators pg_class := (SELECT c FROM pg_class c WHERE oid = 'daily_indicators'::regclass);
    -- The first two migrations made one just before daily_indicators, and the other just after.
    made_before oid := 'vwapd_leaders'::regclass;
    made_after oid := to_regclass('vwapd_latest');
    is_ours boolean := indicators.oid > made_before AND indicators.oid < made_after;
BEGIN
    -- A restore makes tables in another order, but hypertables keep their numbers.
    IF timescale IS NOT NULL AND made_after < made_before THEN
        SELECT indicators.reloptions @> '{vacuum_truncate=false}' AND EXISTS (
            SELECT FROM pg_index JOIN pg_class ON oid = indexrelid
            WHERE indrelid = indicators.oid AND relname = 'daily_indicators_symbol_time'
        ) INTO is_ours
        FROM _timescaledb_catalog.hypertable candles
        JOIN _timescaledb_catalog.hypertable next ON next.id = candles.id + 1 AND next.schema_name = candles.schema_name
        WHERE candles.schema_name = current_schema() AND candles.table_name = 'vwapd_candles'
            AND next.table_name = 'daily_indicators';
    END IF;
    IF is_ours IS NOT TRUE OR NOT pg_has_role(indicators.relowner, 'USAGE') THEN
        RETURN;
    END IF;

    INSERT INTO vwapd_own_tables VALUES (indicators.oid);
    IF timescale IS NOT NULL THEN
        IF EXISTS (
            SELECT FROM timescaledb_information.dimensions
            WHERE (hypertable_schema, hypertable_name) = (current_schema(), 'daily_indicators') AND time_interval = '1 day'
        ) THEN
            EXECUTE format('SELECT %s.set_chunk_time_interval(''daily_indicators'', interval ''30 days'')', timescale);
        END IF;
    END IF;
    -- A table that is published refuses deletes unless it has a key or this.
    IF indicators.relreplident = 'd' AND NOT EXISTS (SELECT FROM pg_index WHERE indrelid = indicators.oid AND indisprimary) THEN
        ALTER TABLE daily_indicators REPLICA IDENTITY FULL;
    END IF;
END $$;

-- The tables from which a writer deletes the rows of a time range. Before TimescaleDB 2.29, a delete from a
-- hypertable locks every chunk, so this names the range's chunks wherever deleting from them does the same.
CREATE FUNCTION vwapd_delete_targets(parent regclass, time_column name, since timestamptz, until timestamptz)
RETURNS SETOF regclass
LANGUAGE plpgsql SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    plan jsonb;
    chunks regclass[];
BEGIN
    -- No chunk is merged away while this is held.
    EXECUTE format('LOCK TABLE ONLY %s IN ROW EXCLUSIVE MODE', parent);
    IF EXISTS (
        SELECT FROM pg_class WHERE oid = parent AND relhassubclass AND NOT relrowsecurity AND NOT relhasrules
            AND (relname = 'vwapd_candles' OR parent IN (TABLE vwapd_own_tables))
    )
        AND EXISTS (SELECT FROM pg_extension WHERE extname = 'timescaledb')
        -- Chunks have copies of the triggers for each row, but not of those for each statement.
        AND NOT EXISTS (SELECT FROM pg_trigger WHERE tgrelid = parent AND tgtype & 1 = 0)
    THEN
        -- The planner of a query finds chunks by an index, where TimescaleDB's views read them all.
        EXECUTE format(
            'EXPLAIN (FORMAT json, VERBOSE, COSTS off) SELECT FROM %s WHERE %2$I >= %3$L AND %2$I < %4$L',
            parent, time_column, since, until
        ) INTO plan;
        chunks := ARRAY(
            SELECT DISTINCT to_regclass(format('%I.%I', scan ->> 'Schema', scan ->> 'Relation Name'))
            FROM jsonb_path_query(plan, 'strict $.** ? (exists (@."Relation Name") && exists (@.Schema))') scan
        );
        -- A compressed chunk is read from a table that is no child of ours.
        IF NOT EXISTS (
            SELECT FROM unnest(chunks) chunk
            WHERE NOT has_table_privilege(chunk, 'DELETE')
                OR (SELECT inhparent FROM pg_inherits WHERE inhrelid = chunk LIMIT 1) IS DISTINCT FROM parent
        ) AND NOT EXISTS (
            SELECT FROM _timescaledb_catalog.continuous_agg JOIN _timescaledb_catalog.hypertable ON id = raw_hypertable_id
            WHERE table_name = (SELECT relname FROM pg_class WHERE oid = parent)
        ) THEN
            RETURN QUERY SELECT unnest(chunks);
            RETURN;
        END IF;
    END IF;
    RETURN NEXT parent;
END $$;
GRANT EXECUTE ON FUNCTION vwapd_delete_targets TO PUBLIC;
