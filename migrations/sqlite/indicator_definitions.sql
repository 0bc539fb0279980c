-- Applied only where the table is missing.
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
INSERT INTO indicator_definitions VALUES (
    'vwap', 'VWAP', 'Volume-weighted average price of the session, with standard deviation bands',
    'volume', 61, 'VWAPIndicator', 'calculate', '{}', 1, true
);
