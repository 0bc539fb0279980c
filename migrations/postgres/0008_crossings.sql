-- Each webhook's events: its queue, and the record that keeps an event from being queued twice.
CREATE TABLE vwapd_crossings (
    receiver text COLLATE "C" NOT NULL,
    symbol text COLLATE "C" NOT NULL,
    time timestamptz NOT NULL,
    level text COLLATE "C" NOT NULL,
    indicator_type text NOT NULL,
    direction text NOT NULL,
    close float8 NOT NULL,
    value float8 NOT NULL,
    -- When it is too old to send, in epoch seconds by the clock of the host that found it.
    expires_at int8 NOT NULL,
    -- queued, delivered, expired or overflowed
    state text NOT NULL DEFAULT 'queued',
    PRIMARY KEY (receiver, symbol, time, level)
);

CREATE INDEX vwapd_crossings_queued ON vwapd_crossings (receiver, time) WHERE state = 'queued';

-- Whoever may use vwapd_rebuilds runs a daemon, and needs this table too.
DO $$
DECLARE
    entry record;
BEGIN
    FOR entry IN
        SELECT grantee, privilege_type FROM pg_class, aclexplode(coalesce(relacl, acldefault('r', relowner)))
        WHERE oid = 'vwapd_rebuilds'::regclass
    LOOP
        EXECUTE format('GRANT %s ON vwapd_crossings TO %s', entry.privilege_type,
            CASE entry.grantee WHEN 0 THEN 'PUBLIC' ELSE entry.grantee::regrole::text END);
    END LOOP;
END $$;
