-- The tables of the PostgreSQL schema. Times are RFC 3339 text in UTC, which sorts in time order.

CREATE TABLE vwapd_candles (
    time TEXT NOT NULL,
    symbol TEXT NOT NULL,
    open REAL NOT NULL,
    high REAL NOT NULL,
    low REAL NOT NULL,
    close REAL NOT NULL,
    volume REAL NOT NULL,
    quote_volume REAL,
    source TEXT NOT NULL,
    PRIMARY KEY (symbol, time)
) WITHOUT ROWID;

CREATE TABLE vwapd_symbols (
    symbol TEXT PRIMARY KEY,
    resume_from TEXT,
    audited_until TEXT
) WITHOUT ROWID;

-- Bit n of `minutes` says that the venue has no bar in minute n of the hour.
CREATE TABLE vwapd_quiet_minutes (
    symbol TEXT NOT NULL,
    hour TEXT NOT NULL,
    minutes INTEGER NOT NULL,
    PRIMARY KEY (symbol, hour)
) WITHOUT ROWID;

CREATE TABLE vwapd_rebuilds (
    symbol TEXT PRIMARY KEY,
    since TEXT NOT NULL
) WITHOUT ROWID;

CREATE VIEW vwapd_latest AS
SELECT symbol, indicator_type, max(calculation_timestamp) AS time,
    value_data ->> 'vwap' AS vwap,
    value_data ->> 'vwap_upper_1sd' AS vwap_upper_1sd,
    value_data ->> 'vwap_upper_2sd' AS vwap_upper_2sd,
    value_data ->> 'vwap_lower_1sd' AS vwap_lower_1sd,
    value_data ->> 'vwap_lower_2sd' AS vwap_lower_2sd,
    (SELECT close FROM vwapd_candles c WHERE c.symbol = d.symbol AND c.time = d.calculation_timestamp) AS close,
    value_data ->> 'position' AS position,
    metadata ->> 'complete' AS complete,
    metadata ->> 'bars_in_day' AS bars_in_day,
    metadata ->> 'calculation_date' AS session_date,
    expiration_date AS session_end,
    metadata ->> 'band_method' AS band_method,
    metadata ->> 'venue' AS venue
FROM daily_indicators d
WHERE timeframe = '1min'
    AND (indicator_type = 'vwap' OR indicator_type GLOB 'vwap_*' OR indicator_type GLOB 'rolling_vwap_*')
GROUP BY symbol, indicator_type;
