-- The setting exists only where the library is preloaded; without that, CREATE EXTENSION ends the connection.
DO $$
BEGIN
    IF current_setting('timescaledb.disable_load', true) IS NOT NULL
        AND EXISTS (SELECT FROM pg_available_extensions WHERE name = 'timescaledb' AND installed_version IS NULL)
    THEN
        CREATE EXTENSION timescaledb;
    END IF;
EXCEPTION WHEN insufficient_privilege THEN
    SET LOCAL client_min_messages = warning;
    RAISE WARNING 'this role may not create the timescaledb extension, so the tables are plain ones';
END $$;

CREATE TABLE vwapd_candles (
    time timestamptz NOT NULL,
    open float8 NOT NULL,
    high float8 NOT NULL,
    low float8 NOT NULL,
    close float8 NOT NULL,
    volume float8 NOT NULL,
    quote_volume float8,
    symbol text COLLATE "C" NOT NULL,
    source text NOT NULL,
    -- Time first: a minute's bars go to the end of the index, not to one page for each symbol.
    PRIMARY KEY (time, symbol)
);

-- As for daily_indicators below.
ALTER TABLE vwapd_candles ALTER symbol SET STATISTICS 1;

-- A writer locks the rows of its symbols here, so writers of one symbol take turns.
CREATE TABLE vwapd_symbols (
    symbol text COLLATE "C" PRIMARY KEY,
    resume_from timestamptz,
    audited_until timestamptz
);

-- Bit n of `minutes` says that the venue has no bar in minute n of the hour.
CREATE TABLE vwapd_quiet_minutes (
    hour timestamptz NOT NULL,
    minutes int8 NOT NULL,
    symbol text COLLATE "C" NOT NULL,
    PRIMARY KEY (symbol, hour)
);

-- The sessions that do not last 24 hours. A row of daily_indicators names only its session's end.
CREATE TABLE vwapd_clock_changes (
    session_start timestamptz NOT NULL,
    session_end timestamptz NOT NULL,
    symbol text COLLATE "C" NOT NULL,
    PRIMARY KEY (symbol, session_end)
);

CREATE TABLE vwapd_rebuilds (
    symbol text COLLATE "C" PRIMARY KEY,
    since timestamptz NOT NULL
);

CREATE TABLE vwapd_leaders (
    feed text PRIMARY KEY,
    epoch int8 NOT NULL,
    since timestamptz NOT NULL,
    resigned boolean NOT NULL
);

-- A table that is here already is someone else's, and stays as it is.
DO $$
DECLARE
    timescale regnamespace := (SELECT extnamespace FROM pg_extension WHERE extname = 'timescaledb');
    hypertable text := 'SELECT %s.create_hypertable(%L, %L::name,
        chunk_time_interval => interval ''1 day'', create_default_indexes => false)';
BEGIN
    IF timescale IS NOT NULL THEN
        EXECUTE format(hypertable, timescale, 'vwapd_candles', 'time');
    END IF;

    IF to_regclass('daily_indicators') IS NULL THEN
        CREATE TABLE daily_indicators (
            symbol text COLLATE "C" NOT NULL,
            indicator_type text NOT NULL,
            timeframe text NOT NULL,
            calculation_timestamp timestamptz NOT NULL,
            expiration_date timestamptz,
            value_data jsonb NOT NULL,
            metadata jsonb
        ) WITH (
            -- Today's rows are replaced every minute, however many older ones there are.
            autovacuum_vacuum_scale_factor = 0,
            autovacuum_vacuum_threshold = 1000,
            autovacuum_vacuum_cost_delay = 0,
            -- Truncating takes an exclusive lock, for pages that the next minute needs again.
            vacuum_truncate = false
        );
        -- Planning a delete compares each of its symbols with each common value, and analysing JSON is slow.
        ALTER TABLE daily_indicators ALTER symbol SET STATISTICS 1,
            ALTER value_data SET STATISTICS 0, ALTER metadata SET STATISTICS 0;
        CREATE INDEX daily_indicators_symbol_time ON daily_indicators (symbol, calculation_timestamp);
        IF timescale IS NOT NULL THEN
            EXECUTE format(hypertable, timescale, 'daily_indicators', 'calculation_timestamp');
        END IF;
    END IF;

    IF to_regclass('indicator_definitions') IS NULL THEN
        CREATE TABLE indicator_definitions (
            name text PRIMARY KEY,
            display_name text NOT NULL,
            short_description text,
            category text,
            display_order integer,
            class_name text,
            method_name text,
            instantiation_params jsonb,
            min_bars_required integer,
            enabled boolean NOT NULL DEFAULT true
        );
        INSERT INTO indicator_definitions VALUES (
            'vwap', 'VWAP', 'Volume-weighted average price of the session, with standard deviation bands',
            'volume', 61, 'VWAPIndicator', 'calculate', '{}', 1, true
        );
    END IF;
END $$;
