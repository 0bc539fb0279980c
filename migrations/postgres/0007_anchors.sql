-- Each row makes the daemon that runs the symbol keep a vwap_NAME row, from that instant on.
CREATE TABLE vwapd_anchors (
    symbol text COLLATE "C" NOT NULL CONSTRAINT symbol_has_1_to_256_bytes CHECK (octet_length(symbol) BETWEEN 1 AND 256),
    name text COLLATE "C" NOT NULL
        CONSTRAINT name_has_1_to_32_lowercase_letters_digits_or_underscores CHECK (name ~ '^[a-z0-9_]{1,32}$'),
    since timestamptz(0) NOT NULL
        CONSTRAINT since_is_from_2000_to_2099 CHECK (since >= '2000-01-01Z' AND since < '2100-01-01Z'),
    PRIMARY KEY (symbol, name)
);

-- Asks the symbol's daemon to load it again, and removes the anchor's rows that would never be finished.
CREATE FUNCTION vwapd_anchor_changed(changed_symbol text, changed_name text) RETURNS void
LANGUAGE plpgsql SET timezone = UTC AS $$
DECLARE
    resume timestamptz;
    newest timestamptz;
BEGIN
    INSERT INTO vwapd_symbols AS stored (symbol, revision) VALUES (changed_symbol, 1)
    ON CONFLICT (symbol) DO UPDATE SET revision = stored.revision + 1 RETURNING resume_from INTO resume;
    -- While the market is closed, the anchor gets its row in the last session that had bars.
    SELECT max(calculation_timestamp) INTO newest FROM daily_indicators
    WHERE symbol = changed_symbol COLLATE "default" AND indicator_type = 'vwap'
        AND calculation_timestamp >= resume - interval '35 days';
    INSERT INTO vwapd_rebuilds AS request VALUES (changed_symbol, coalesce(least(resume, newest), now()))
    ON CONFLICT (symbol) DO UPDATE SET since = least(request.since, excluded.since);
    DELETE FROM daily_indicators
    WHERE symbol = changed_symbol COLLATE "default" AND indicator_type = 'vwap_' || changed_name COLLATE "default"
        AND calculation_timestamp >= least(resume, newest) - interval '35 days' AND expiration_date > least(resume, newest)
        AND metadata ?& '{band_method,venue,complete,since}';
END $$;

-- It has its owner's rights, so that a grant on vwapd_anchors is all that a trader's role needs.
CREATE FUNCTION vwapd_anchors_changed() RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER AS $$
BEGIN
    IF TG_OP = 'TRUNCATE' THEN
        PERFORM vwapd_anchor_changed(symbol, name) FROM (SELECT * FROM vwapd_anchors ORDER BY symbol) sorted;
        RETURN NULL;
    END IF;
    IF TG_OP <> 'INSERT' THEN
        PERFORM vwapd_anchor_changed(OLD.symbol, OLD.name);
    END IF;
    IF TG_OP <> 'DELETE' THEN
        PERFORM vwapd_anchor_changed(NEW.symbol, NEW.name);
        IF (SELECT count(*) FROM vwapd_anchors WHERE symbol = NEW.symbol) > 64 THEN
            RAISE check_violation USING MESSAGE = 'a symbol has at most 64 saved anchors';
        END IF;
    END IF;
    RETURN NULL;
END $$;
REVOKE EXECUTE ON FUNCTION vwapd_anchors_changed, vwapd_anchor_changed FROM PUBLIC;

-- At the commit, so that a transaction which is left open does not hold up the daemon's writes.
CREATE CONSTRAINT TRIGGER vwapd_changed AFTER INSERT OR UPDATE OR DELETE ON vwapd_anchors
DEFERRABLE INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION vwapd_anchors_changed();
CREATE TRIGGER vwapd_truncated BEFORE TRUNCATE ON vwapd_anchors EXECUTE FUNCTION vwapd_anchors_changed();

DO $$
DECLARE
    entry record;
BEGIN
    -- With pg_temp last, no caller's temporary table stands in for one of ours.
    EXECUTE format('ALTER FUNCTION vwapd_anchors_changed SET search_path = %s, pg_temp',
        (SELECT string_agg(quote_ident(name), ', ') FROM unnest(current_schemas(false)) name));
    -- Whoever may use vwapd_rebuilds runs a daemon, and needs this table too.
    FOR entry IN
        SELECT grantee, privilege_type FROM pg_class, aclexplode(coalesce(relacl, acldefault('r', relowner)))
        WHERE oid = 'vwapd_rebuilds'::regclass
    LOOP
        EXECUTE format('GRANT %s ON vwapd_anchors TO %s', entry.privilege_type,
            CASE entry.grantee WHEN 0 THEN 'PUBLIC' ELSE entry.grantee::regrole::text END);
    END LOOP;
END $$;
