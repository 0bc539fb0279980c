-- As in PostgreSQL. A bar's known_at is stored as the milliseconds since its open, which take an eighth of the text's room.
ALTER TABLE vwapd_candles ADD COLUMN known_after_ms INTEGER;
ALTER TABLE vwapd_candles ADD COLUMN known_at TEXT GENERATED ALWAYS AS (
    strftime('%Y-%m-%dT%H:%M:%fZ', strftime('%s', time) + known_after_ms / 1000.0, 'unixepoch')
) VIRTUAL;

CREATE TABLE vwapd_revisions (
    symbol TEXT NOT NULL,
    time TEXT NOT NULL,
    changed_at TEXT NOT NULL,
    cause TEXT NOT NULL,
    old_open REAL NOT NULL,
    old_high REAL NOT NULL,
    old_low REAL NOT NULL,
    old_close REAL NOT NULL,
    old_volume REAL NOT NULL,
    old_quote_volume REAL,
    old_source TEXT NOT NULL,
    new_open REAL,
    new_high REAL,
    new_low REAL,
    new_close REAL,
    new_volume REAL,
    new_quote_volume REAL,
    new_source TEXT,
    known_at TEXT,
    PRIMARY KEY (symbol, time, changed_at)
) WITHOUT ROWID;

CREATE TABLE vwapd_minute_notes (
    symbol TEXT NOT NULL,
    until_minute INTEGER NOT NULL,
    since_minute INTEGER NOT NULL,
    kind TEXT NOT NULL,
    noted_ms INTEGER NOT NULL,
    ended_ms INTEGER,
    PRIMARY KEY (symbol, until_minute, since_minute, kind, noted_ms)
) WITHOUT ROWID;
CREATE INDEX vwapd_minute_notes_open ON vwapd_minute_notes (symbol) WHERE kind = 'missing' AND ended_ms IS NULL;
