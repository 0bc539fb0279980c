-- As in PostgreSQL. Minutes count from 1970.
CREATE TABLE vwapd_definitions (
    symbol TEXT NOT NULL,
    since_minute INTEGER NOT NULL,
    until_minute INTEGER NOT NULL,
    definition TEXT NOT NULL,
    PRIMARY KEY (symbol, since_minute)
) WITHOUT ROWID;

ALTER TABLE vwapd_symbols ADD COLUMN changed_since_minute INTEGER;
ALTER TABLE vwapd_symbols ADD COLUMN changed_until_minute INTEGER;
ALTER TABLE vwapd_symbols ADD COLUMN replay_minute INTEGER;
ALTER TABLE vwapd_symbols ADD COLUMN replay_number INTEGER;
ALTER TABLE vwapd_symbols ADD COLUMN anchored_minute INTEGER;
CREATE INDEX vwapd_symbols_changed ON vwapd_symbols (symbol) WHERE changed_since_minute IS NOT NULL;
CREATE INDEX vwapd_symbols_replayed ON vwapd_symbols (symbol) WHERE replay_minute IS NOT NULL;
ALTER TABLE vwapd_members ADD COLUMN holder TEXT;
ALTER TABLE vwapd_crossings ADD COLUMN max_age INTEGER;

-- Asks the symbol's daemon to load it again, and removes the anchor's row of the daemon's newest session.
DROP TRIGGER vwapd_anchor_changed;
CREATE TRIGGER vwapd_anchor_changed INSTEAD OF INSERT ON vwapd_anchor_changes BEGIN
    SELECT RAISE(ABORT, 'a symbol has at most 64 saved anchors')
    WHERE (SELECT count(*) FROM vwapd_anchors WHERE symbol = NEW.symbol) > 64;

    INSERT INTO vwapd_symbols (symbol, revision) VALUES (NEW.symbol, 1)
    ON CONFLICT (symbol) DO UPDATE SET revision = revision + 1;

    -- While the market is closed, the anchor gets its row in the last session that had bars.
    UPDATE vwapd_symbols SET anchored_minute = unixepoch(coalesce((
        SELECT max(calculation_timestamp) FROM daily_indicators WHERE symbol = NEW.symbol AND indicator_type = 'vwap'
    ), resume_from)) / 60
    WHERE symbol = NEW.symbol AND resume_from IS NOT NULL;

    INSERT INTO vwapd_rebuilds
    SELECT symbol, coalesce(
        min(resume_from, strftime('%Y-%m-%dT%H:%M:00Z', anchored_minute * 60, 'unixepoch')),
        strftime('%Y-%m-%dT%H:%M:00Z', 'now')
    )
    FROM vwapd_symbols WHERE symbol = NEW.symbol
    ON CONFLICT (symbol) DO UPDATE SET since = min(since, excluded.since);

    DELETE FROM daily_indicators
    WHERE symbol = NEW.symbol AND indicator_type = 'vwap_' || NEW.name
        AND unixepoch(expiration_date) > (SELECT anchored_minute * 60 FROM vwapd_symbols WHERE symbol = NEW.symbol)
        AND metadata LIKE '%"band_method":%' AND metadata LIKE '%"complete":%' AND metadata LIKE '%"since":%';
END;
