-- As in PostgreSQL.
CREATE TABLE vwapd_overrides (
    symbol TEXT NOT NULL,
    time TEXT NOT NULL,
    set_at TEXT NOT NULL,
    reason TEXT NOT NULL,
    open REAL,
    high REAL,
    low REAL,
    close REAL,
    volume REAL,
    venue_state TEXT NOT NULL,
    venue_open REAL,
    venue_high REAL,
    venue_low REAL,
    venue_close REAL,
    venue_volume REAL,
    venue_quote_volume REAL,
    venue_source TEXT,
    PRIMARY KEY (symbol, time)
) WITHOUT ROWID;
CREATE INDEX vwapd_overrides_time ON vwapd_overrides (time);

-- The old_ columns become optional, for which SQLite needs a new table. A rename would fail on a user's view of it.
CREATE TABLE vwapd_revisions_copy AS SELECT * FROM vwapd_revisions;
DROP TABLE vwapd_revisions;
CREATE TABLE vwapd_revisions (
    symbol TEXT NOT NULL,
    time TEXT NOT NULL,
    changed_at TEXT NOT NULL,
    cause TEXT NOT NULL,
    old_open REAL,
    old_high REAL,
    old_low REAL,
    old_close REAL,
    old_volume REAL,
    old_quote_volume REAL,
    old_source TEXT,
    new_open REAL,
    new_high REAL,
    new_low REAL,
    new_close REAL,
    new_volume REAL,
    new_quote_volume REAL,
    new_source TEXT,
    known_at TEXT,
    reason TEXT,
    PRIMARY KEY (symbol, time, changed_at)
) WITHOUT ROWID;
INSERT INTO vwapd_revisions SELECT *, NULL FROM vwapd_revisions_copy;
DROP TABLE vwapd_revisions_copy;

ALTER TABLE vwapd_crossings ADD COLUMN outliers INTEGER NOT NULL DEFAULT 0;
ALTER TABLE vwapd_crossings ADD COLUMN overrides INTEGER NOT NULL DEFAULT 0;
