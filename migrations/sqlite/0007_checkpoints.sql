-- Each symbol's totals over a span of minutes, which count from 1970. Any row may be deleted at any time.
CREATE TABLE vwapd_checkpoints (
    symbol TEXT PRIMARY KEY,
    version INTEGER NOT NULL,
    settings TEXT NOT NULL,
    revision INTEGER NOT NULL,
    since_minute INTEGER NOT NULL,
    until_minute INTEGER NOT NULL CHECK (typeof(until_minute) = 'integer'),
    checksum INTEGER NOT NULL,
    state TEXT NOT NULL
);
CREATE INDEX vwapd_checkpoints_until ON vwapd_checkpoints (until_minute);

-- vwapd's own writes void checkpoints themselves. These do so for bars that are changed by SQL.
CREATE TRIGGER vwapd_candle_updated AFTER UPDATE ON vwapd_candles BEGIN
    DELETE FROM vwapd_checkpoints
    WHERE symbol = OLD.symbol AND strftime('%s', OLD.time) / 60 BETWEEN since_minute AND until_minute - 1;
END;
CREATE TRIGGER vwapd_candle_deleted AFTER DELETE ON vwapd_candles BEGIN
    DELETE FROM vwapd_checkpoints
    WHERE symbol = OLD.symbol AND strftime('%s', OLD.time) / 60 BETWEEN since_minute AND until_minute - 1;
END;
