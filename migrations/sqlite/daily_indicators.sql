-- Applied only where the table is missing.
CREATE TABLE daily_indicators (
    symbol TEXT NOT NULL,
    indicator_type TEXT NOT NULL,
    timeframe TEXT NOT NULL,
    calculation_timestamp TEXT NOT NULL,
    expiration_date TEXT,
    value_data TEXT NOT NULL,
    metadata TEXT
);
CREATE INDEX daily_indicators_symbol_time ON daily_indicators (symbol, calculation_timestamp);
