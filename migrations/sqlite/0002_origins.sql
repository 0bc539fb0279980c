-- A symbol's origin is its venue and data feed. Its revision rises with each request to rebuild it.
ALTER TABLE vwapd_symbols ADD venue TEXT;
ALTER TABLE vwapd_symbols ADD data_feed TEXT;
ALTER TABLE vwapd_symbols ADD revision INTEGER NOT NULL DEFAULT 0;

-- Beside max(), SQLite takes the other columns from the same row.
INSERT INTO vwapd_symbols (symbol, venue)
SELECT symbol, venue FROM (
    SELECT symbol, metadata ->> 'venue' AS venue, max(calculation_timestamp) FROM daily_indicators
    WHERE timeframe = '1min'
        AND (indicator_type = 'vwap' OR indicator_type GLOB 'vwap_*' OR indicator_type GLOB 'rolling_vwap_*')
        AND metadata LIKE '%"band_method":%' AND metadata LIKE '%"venue":%' AND metadata LIKE '%"complete":%'
    GROUP BY symbol
) WHERE true
ON CONFLICT DO UPDATE SET venue = excluded.venue;

-- Bit n of `traded` says that trades were seen in minute n, for which the venue has no bar. It is never quiet.
ALTER TABLE vwapd_quiet_minutes ADD traded INTEGER NOT NULL DEFAULT 0;

-- Which symbols each daemon's feeds list, and how long they keep their candles.
CREATE TABLE vwapd_retention (
    holder TEXT PRIMARY KEY,
    settings TEXT NOT NULL
) WITHOUT ROWID;
