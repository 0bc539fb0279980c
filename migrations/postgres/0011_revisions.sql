-- When the minute's bar was first stored. A column without a default rewrites no row, compressed or not.
ALTER TABLE vwapd_candles ADD known_at timestamptz;

-- Each change to a stored bar. The new_ columns are null if the bar was withdrawn.
CREATE TABLE vwapd_revisions (
    symbol text COLLATE "C" NOT NULL,
    time timestamptz NOT NULL,
    changed_at timestamptz NOT NULL,
    cause text NOT NULL,
    old_open float8 NOT NULL,
    old_high float8 NOT NULL,
    old_low float8 NOT NULL,
    old_close float8 NOT NULL,
    old_volume float8 NOT NULL,
    old_quote_volume float8,
    old_source text NOT NULL,
    new_open float8,
    new_high float8,
    new_low float8,
    new_close float8,
    new_volume float8,
    new_quote_volume float8,
    new_source text,
    -- The bar's own known_at, which is kept here in case the bar is withdrawn.
    known_at timestamptz,
    PRIMARY KEY (symbol, time, changed_at)
);

-- What was believed about a run of minutes, where the bars and quiet minutes of today do not show it.
-- Minutes and milliseconds count from 1970.
CREATE TABLE vwapd_minute_notes (
    symbol text COLLATE "C" NOT NULL,
    until_minute int8 NOT NULL,
    since_minute int8 NOT NULL,
    kind text NOT NULL,
    noted_ms int8 NOT NULL,
    ended_ms int8,
    PRIMARY KEY (symbol, until_minute, since_minute, kind, noted_ms)
);
CREATE INDEX vwapd_minute_notes_open ON vwapd_minute_notes (symbol) WHERE kind = 'missing' AND ended_ms IS NULL;

-- Whoever may read or write the bars needs the same rights on their history.
DO $$
DECLARE
    entry record;
BEGIN
    FOR entry IN
        SELECT grantee, privilege_type FROM pg_class, aclexplode(coalesce(relacl, acldefault('r', relowner)))
        WHERE oid = 'vwapd_candles'::regclass
    LOOP
        EXECUTE format('GRANT %s ON vwapd_revisions, vwapd_minute_notes TO %s', entry.privilege_type,
            CASE entry.grantee WHEN 0 THEN 'PUBLIC' ELSE entry.grantee::regrole::text END);
    END LOOP;
END $$;
