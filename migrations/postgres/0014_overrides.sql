-- The minutes that an operator has overridden. The override's bar is also in vwapd_candles, or its minute is marked as
-- quiet, so readers of the bars need not know this table.
CREATE TABLE vwapd_overrides (
    symbol text COLLATE "C" NOT NULL,
    time timestamptz NOT NULL,
    set_at timestamptz NOT NULL,
    reason text NOT NULL,
    -- The numbers are null if the minute is dropped.
    open float8,
    high float8,
    low float8,
    close float8,
    volume float8,
    -- What the minute returns to when the override is removed: bar, quiet, traded or missing.
    venue_state text NOT NULL,
    venue_open float8,
    venue_high float8,
    venue_low float8,
    venue_close float8,
    venue_volume float8,
    venue_quote_volume float8,
    venue_source text,
    PRIMARY KEY (symbol, time)
);
CREATE INDEX vwapd_overrides_time ON vwapd_overrides (time);

-- An override can change a minute that has no bar.
ALTER TABLE vwapd_revisions
    ALTER old_open DROP NOT NULL, ALTER old_high DROP NOT NULL, ALTER old_low DROP NOT NULL,
    ALTER old_close DROP NOT NULL, ALTER old_volume DROP NOT NULL, ALTER old_source DROP NOT NULL,
    ADD reason text;

-- How many outliers and overrides the crossed value includes.
ALTER TABLE vwapd_crossings ADD outliers int8 NOT NULL DEFAULT 0, ADD overrides int8 NOT NULL DEFAULT 0;

-- Whoever may read or write the bars needs the same rights on their overrides.
DO $$
DECLARE
    entry record;
BEGIN
    FOR entry IN
        SELECT grantee, privilege_type FROM pg_class, aclexplode(coalesce(relacl, acldefault('r', relowner)))
        WHERE oid = 'vwapd_candles'::regclass
    LOOP
        EXECUTE format('GRANT %s ON vwapd_overrides TO %s', entry.privilege_type,
            CASE entry.grantee WHEN 0 THEN 'PUBLIC' ELSE entry.grantee::regrole::text END);
    END LOOP;
END $$;
