-- A database as vwapd 0.1.0 left it after three imports: BTCUSDT from Bybit, then from Binance, and SPY without a feed.
BEGIN TRANSACTION;
CREATE TABLE daily_indicators (
    symbol TEXT NOT NULL,
    indicator_type TEXT NOT NULL,
    timeframe TEXT NOT NULL,
    calculation_timestamp TEXT NOT NULL,
    expiration_date TEXT,
    value_data TEXT NOT NULL,
    metadata TEXT
);
INSERT INTO "daily_indicators" VALUES('BTCUSDT','rolling_vwap_5','1min','2025-03-02T00:05:00Z','2025-03-03T00:00:00Z','{"vwap":103.75,"vwap_upper_1sd":105.0728756555323,"vwap_lower_1sd":102.4271243444677,"vwap_upper_2sd":106.39575131106459,"vwap_lower_2sd":101.10424868893541,"position":"above"}','{"source":"file_1min","calculation_date":"2025-03-02","bars_in_day":6,"complete":true,"band_method":"weighted","venue":"bybit","price":"typical"}');
INSERT INTO "daily_indicators" VALUES('BTCUSDT','vwap','1min','2025-03-02T00:05:00Z','2025-03-03T00:00:00Z','{"vwap":103.58333333333334,"vwap_upper_1sd":104.8004945722337,"vwap_lower_1sd":102.36617209443298,"vwap_upper_2sd":106.01765581113408,"vwap_lower_2sd":101.14901085553261,"position":"above"}','{"source":"file_1min","calculation_date":"2025-03-02","bars_in_day":6,"complete":true,"band_method":"running","venue":"bybit","price":"typical"}');
INSERT INTO "daily_indicators" VALUES('BTCUSDT','rolling_vwap_5','1min','2025-03-03T00:05:00Z','2025-03-04T00:00:00Z','{"vwap":103.75,"vwap_upper_1sd":105.0728756555323,"vwap_lower_1sd":102.4271243444677,"vwap_upper_2sd":106.39575131106459,"vwap_lower_2sd":101.10424868893541,"position":"above"}','{"source":"file_1min","calculation_date":"2025-03-03","bars_in_day":6,"complete":false,"band_method":"weighted","venue":"binance","price":"typical"}');
INSERT INTO "daily_indicators" VALUES('BTCUSDT','vwap','1min','2025-03-03T00:05:00Z','2025-03-04T00:00:00Z','{"vwap":103.58333333333334,"vwap_upper_1sd":104.8004945722337,"vwap_lower_1sd":102.36617209443298,"vwap_upper_2sd":106.01765581113408,"vwap_lower_2sd":101.14901085553261,"position":"above"}','{"source":"file_1min","calculation_date":"2025-03-03","bars_in_day":6,"complete":false,"band_method":"running","venue":"binance","price":"typical"}');
INSERT INTO "daily_indicators" VALUES('SPY','rolling_vwap_5','1min','2025-03-03T00:05:00Z','2025-03-04T00:00:00Z','{"vwap":103.75,"vwap_upper_1sd":105.0728756555323,"vwap_lower_1sd":102.4271243444677,"vwap_upper_2sd":106.39575131106459,"vwap_lower_2sd":101.10424868893541,"position":"above"}','{"source":"file_1min","calculation_date":"2025-03-03","bars_in_day":6,"complete":false,"band_method":"weighted","venue":"file","price":"typical"}');
INSERT INTO "daily_indicators" VALUES('SPY','vwap','1min','2025-03-03T00:05:00Z','2025-03-04T00:00:00Z','{"vwap":103.58333333333334,"vwap_upper_1sd":104.8004945722337,"vwap_lower_1sd":102.36617209443298,"vwap_upper_2sd":106.01765581113408,"vwap_lower_2sd":101.14901085553261,"position":"above"}','{"source":"file_1min","calculation_date":"2025-03-03","bars_in_day":6,"complete":false,"band_method":"running","venue":"file","price":"typical"}');
CREATE TABLE indicator_definitions (
    name TEXT PRIMARY KEY,
    display_name TEXT NOT NULL,
    short_description TEXT,
    category TEXT,
    display_order INTEGER,
    class_name TEXT,
    method_name TEXT,
    instantiation_params TEXT,
    min_bars_required INTEGER,
    enabled INTEGER NOT NULL DEFAULT true
);
INSERT INTO "indicator_definitions" VALUES('vwap','VWAP','Volume-weighted average price of the session, with standard deviation bands','volume',61,'VWAPIndicator','calculate','{}',1,1);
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
INSERT INTO "vwapd_candles" VALUES('2025-03-02T00:00:00Z','BTCUSDT',100.0,101.5,99.0,100.25,1.0,NULL,'file_1min');
INSERT INTO "vwapd_candles" VALUES('2025-03-02T00:01:00Z','BTCUSDT',101.0,102.5,100.0,101.25,2.0,NULL,'file_1min');
INSERT INTO "vwapd_candles" VALUES('2025-03-02T00:02:00Z','BTCUSDT',102.0,103.5,101.0,102.25,3.0,NULL,'file_1min');
INSERT INTO "vwapd_candles" VALUES('2025-03-02T00:03:00Z','BTCUSDT',103.0,104.5,102.0,103.25,4.0,NULL,'file_1min');
INSERT INTO "vwapd_candles" VALUES('2025-03-02T00:04:00Z','BTCUSDT',104.0,105.5,103.0,104.25,5.0,NULL,'file_1min');
INSERT INTO "vwapd_candles" VALUES('2025-03-02T00:05:00Z','BTCUSDT',105.0,106.5,104.0,105.25,6.0,NULL,'file_1min');
INSERT INTO "vwapd_candles" VALUES('2025-03-03T00:00:00Z','BTCUSDT',100.0,101.5,99.0,100.25,1.0,NULL,'file_1min');
INSERT INTO "vwapd_candles" VALUES('2025-03-03T00:01:00Z','BTCUSDT',101.0,102.5,100.0,101.25,2.0,NULL,'file_1min');
INSERT INTO "vwapd_candles" VALUES('2025-03-03T00:02:00Z','BTCUSDT',102.0,103.5,101.0,102.25,3.0,NULL,'file_1min');
INSERT INTO "vwapd_candles" VALUES('2025-03-03T00:03:00Z','BTCUSDT',103.0,104.5,102.0,103.25,4.0,NULL,'file_1min');
INSERT INTO "vwapd_candles" VALUES('2025-03-03T00:04:00Z','BTCUSDT',104.0,105.5,103.0,104.25,5.0,NULL,'file_1min');
INSERT INTO "vwapd_candles" VALUES('2025-03-03T00:05:00Z','BTCUSDT',105.0,106.5,104.0,105.25,6.0,NULL,'file_1min');
INSERT INTO "vwapd_candles" VALUES('2025-03-03T00:00:00Z','SPY',100.0,101.5,99.0,100.25,1.0,NULL,'file_1min');
INSERT INTO "vwapd_candles" VALUES('2025-03-03T00:01:00Z','SPY',101.0,102.5,100.0,101.25,2.0,NULL,'file_1min');
INSERT INTO "vwapd_candles" VALUES('2025-03-03T00:02:00Z','SPY',102.0,103.5,101.0,102.25,3.0,NULL,'file_1min');
INSERT INTO "vwapd_candles" VALUES('2025-03-03T00:03:00Z','SPY',103.0,104.5,102.0,103.25,4.0,NULL,'file_1min');
INSERT INTO "vwapd_candles" VALUES('2025-03-03T00:04:00Z','SPY',104.0,105.5,103.0,104.25,5.0,NULL,'file_1min');
INSERT INTO "vwapd_candles" VALUES('2025-03-03T00:05:00Z','SPY',105.0,106.5,104.0,105.25,6.0,NULL,'file_1min');
CREATE TABLE vwapd_migrations (version INTEGER PRIMARY KEY, applied_at TEXT NOT NULL DEFAULT CURRENT_TIMESTAMP);
INSERT INTO "vwapd_migrations" VALUES(1,'2026-12-23 03:39:34');
CREATE TABLE vwapd_quiet_minutes (
    symbol TEXT NOT NULL,
    hour TEXT NOT NULL,
    minutes INTEGER NOT NULL,
    PRIMARY KEY (symbol, hour)
) WITHOUT ROWID;
INSERT INTO "vwapd_quiet_minutes" VALUES('BTCUSDT','2025-03-02T00:00:00Z',1152921504606846912);
INSERT INTO "vwapd_quiet_minutes" VALUES('BTCUSDT','2025-03-02T01:00:00Z',1152921504606846975);
INSERT INTO "vwapd_quiet_minutes" VALUES('BTCUSDT','2025-03-02T02:00:00Z',1152921504606846975);
INSERT INTO "vwapd_quiet_minutes" VALUES('BTCUSDT','2025-03-02T03:00:00Z',1152921504606846975);
INSERT INTO "vwapd_quiet_minutes" VALUES('BTCUSDT','2025-03-02T04:00:00Z',1152921504606846975);
INSERT INTO "vwapd_quiet_minutes" VALUES('BTCUSDT','2025-03-02T05:00:00Z',1152921504606846975);
INSERT INTO "vwapd_quiet_minutes" VALUES('BTCUSDT','2025-03-02T06:00:00Z',1152921504606846975);
INSERT INTO "vwapd_quiet_minutes" VALUES('BTCUSDT','2025-03-02T07:00:00Z',1152921504606846975);
INSERT INTO "vwapd_quiet_minutes" VALUES('BTCUSDT','2025-03-02T08:00:00Z',1152921504606846975);
INSERT INTO "vwapd_quiet_minutes" VALUES('BTCUSDT','2025-03-02T09:00:00Z',1152921504606846975);
INSERT INTO "vwapd_quiet_minutes" VALUES('BTCUSDT','2025-03-02T10:00:00Z',1152921504606846975);
INSERT INTO "vwapd_quiet_minutes" VALUES('BTCUSDT','2025-03-02T11:00:00Z',1152921504606846975);
INSERT INTO "vwapd_quiet_minutes" VALUES('BTCUSDT','2025-03-02T12:00:00Z',1152921504606846975);
INSERT INTO "vwapd_quiet_minutes" VALUES('BTCUSDT','2025-03-02T13:00:00Z',1152921504606846975);
INSERT INTO "vwapd_quiet_minutes" VALUES('BTCUSDT','2025-03-02T14:00:00Z',1152921504606846975);
INSERT INTO "vwapd_quiet_minutes" VALUES('BTCUSDT','2025-03-02T15:00:00Z',1152921504606846975);
INSERT INTO "vwapd_quiet_minutes" VALUES('BTCUSDT','2025-03-02T16:00:00Z',1152921504606846975);
INSERT INTO "vwapd_quiet_minutes" VALUES('BTCUSDT','2025-03-02T17:00:00Z',1152921504606846975);
INSERT INTO "vwapd_quiet_minutes" VALUES('BTCUSDT','2025-03-02T18:00:00Z',1152921504606846975);
INSERT INTO "vwapd_quiet_minutes" VALUES('BTCUSDT','2025-03-02T19:00:00Z',1152921504606846975);
INSERT INTO "vwapd_quiet_minutes" VALUES('BTCUSDT','2025-03-02T20:00:00Z',1152921504606846975);
INSERT INTO "vwapd_quiet_minutes" VALUES('BTCUSDT','2025-03-02T21:00:00Z',1152921504606846975);
INSERT INTO "vwapd_quiet_minutes" VALUES('BTCUSDT','2025-03-02T22:00:00Z',1152921504606846975);
INSERT INTO "vwapd_quiet_minutes" VALUES('BTCUSDT','2025-03-02T23:00:00Z',1152921504606846975);
CREATE TABLE vwapd_rebuilds (
    symbol TEXT PRIMARY KEY,
    since TEXT NOT NULL
) WITHOUT ROWID;
CREATE TABLE vwapd_symbols (
    symbol TEXT PRIMARY KEY,
    resume_from TEXT,
    audited_until TEXT
) WITHOUT ROWID;
CREATE INDEX daily_indicators_symbol_time ON daily_indicators (symbol, calculation_timestamp);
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
COMMIT;
