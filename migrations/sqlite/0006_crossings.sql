-- Each webhook's events: its queue, and the record that keeps an event from being queued twice.
CREATE TABLE vwapd_crossings (
    receiver TEXT NOT NULL,
    symbol TEXT NOT NULL,
    time TEXT NOT NULL,
    level TEXT NOT NULL,
    indicator_type TEXT NOT NULL,
    direction TEXT NOT NULL,
    close REAL NOT NULL,
    value REAL NOT NULL,
    -- When it is too old to send, in epoch seconds by the clock of the host that found it.
    expires_at INTEGER NOT NULL,
    -- queued, delivered, expired or overflowed
    state TEXT NOT NULL DEFAULT 'queued',
    PRIMARY KEY (receiver, symbol, time, level)
) WITHOUT ROWID;

CREATE INDEX vwapd_crossings_queued ON vwapd_crossings (receiver, time) WHERE state = 'queued';
