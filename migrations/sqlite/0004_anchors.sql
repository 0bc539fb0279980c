-- Each row makes the daemon that runs the symbol keep a vwap_NAME row, from that instant on.
CREATE TABLE vwapd_anchors (
    symbol TEXT NOT NULL CONSTRAINT symbol_has_1_to_256_bytes CHECK (length(CAST(symbol AS BLOB)) BETWEEN 1 AND 256),
    name TEXT NOT NULL CONSTRAINT name_has_1_to_32_lowercase_letters_digits_or_underscores
        CHECK (length(name) BETWEEN 1 AND 32 AND name NOT GLOB '*[^a-z0-9_]*'),
    since TEXT NOT NULL CONSTRAINT since_is_an_iso_8601_time_from_2000_to_2099
        CHECK (since GLOB '20[0-9][0-9]-*' AND datetime(since) IS NOT NULL),
    PRIMARY KEY (symbol, name)
) WITHOUT ROWID;

-- SQLite has no procedures, so the three triggers below share their work by inserting into this view.
CREATE VIEW vwapd_anchor_changes (symbol, name) AS SELECT NULL, NULL WHERE 0;

-- Asks the symbol's daemon to load it again, and removes the anchor's rows that would never be finished.
CREATE TRIGGER vwapd_anchor_changed INSTEAD OF INSERT ON vwapd_anchor_changes BEGIN
    SELECT RAISE(ABORT, 'a symbol has at most 64 saved anchors')
    WHERE (SELECT count(*) FROM vwapd_anchors WHERE symbol = NEW.symbol) > 64;
    INSERT INTO vwapd_symbols (symbol, revision) VALUES (NEW.symbol, 1)
    ON CONFLICT (symbol) DO UPDATE SET revision = revision + 1;
    -- While the market is closed, the anchor gets its row in the last session that had bars.
    INSERT INTO vwapd_rebuilds
    SELECT symbol, coalesce(min(resume_from, coalesce((
        SELECT max(calculation_timestamp) FROM daily_indicators WHERE symbol = NEW.symbol AND indicator_type = 'vwap'
    ), resume_from)), strftime('%Y-%m-%dT%H:%M:00Z', 'now'))
    FROM vwapd_symbols WHERE symbol = NEW.symbol
    ON CONFLICT (symbol) DO UPDATE SET since = min(since, excluded.since);
    DELETE FROM daily_indicators
    WHERE symbol = NEW.symbol AND indicator_type = 'vwap_' || NEW.name
        AND expiration_date > (SELECT since FROM vwapd_rebuilds WHERE symbol = NEW.symbol)
        AND metadata LIKE '%"band_method":%' AND metadata LIKE '%"complete":%' AND metadata LIKE '%"since":%';
END;

CREATE TRIGGER vwapd_anchor_added AFTER INSERT ON vwapd_anchors BEGIN
    INSERT INTO vwapd_anchor_changes VALUES (NEW.symbol, NEW.name);
END;
CREATE TRIGGER vwapd_anchor_moved AFTER UPDATE ON vwapd_anchors BEGIN
    INSERT INTO vwapd_anchor_changes VALUES (OLD.symbol, OLD.name), (NEW.symbol, NEW.name);
END;
CREATE TRIGGER vwapd_anchor_removed AFTER DELETE ON vwapd_anchors BEGIN
    INSERT INTO vwapd_anchor_changes VALUES (OLD.symbol, OLD.name);
END;
