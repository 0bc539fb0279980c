-- As in PostgreSQL.
CREATE TABLE vwapd_followers (
    id TEXT PRIMARY KEY,
    feed TEXT NOT NULL,
    heard_at TEXT NOT NULL,
    renewals INTEGER NOT NULL,
    closed_minute INTEGER
) WITHOUT ROWID;

CREATE TABLE vwapd_followed (
    symbol TEXT NOT NULL,
    follower TEXT NOT NULL,
    is_current INTEGER NOT NULL,
    PRIMARY KEY (symbol, follower)
) WITHOUT ROWID;

CREATE VIEW vwapd_live AS
WITH heard AS NOT MATERIALIZED (
    SELECT symbol FROM vwapd_followed JOIN vwapd_followers ON id = follower
    WHERE is_current AND abs(julianday('now') - julianday(heard_at)) * 86400 <= 30
)
SELECT symbol FROM heard WHERE symbol NOT IN (
    SELECT composite FROM vwapd_members
    WHERE left_minute IS NULL AND NOT EXISTS (SELECT 1 FROM heard WHERE symbol = member)
);

-- The view gets live, outliers and overrides.
DROP VIEW IF EXISTS vwapd_latest;
CREATE VIEW vwapd_latest AS
SELECT symbol, indicator_type, time, vwap, vwap_upper_1sd, vwap_upper_2sd, vwap_lower_1sd, vwap_lower_2sd, close,
    position, complete, bars_in_day, session_date, session_end, band_method, venue, (
    SELECT vwap FROM (
        SELECT value_data ->> 'vwap' AS vwap, metadata ->> 'complete' AS complete,
            metadata ->> 'price' = latest.price
                AND (SELECT json_group_array(key) FROM json_each(metadata, '$.shares'))
                    = (SELECT json_group_array(key) FROM json_each(latest.shares)) AS is_alike,
            -- A composite has no quiet minutes. Its row says that it has reached its session's end.
            CASE WHEN metadata ->> 'closed' THEN unixepoch(expiration_date)
                ELSE unixepoch(calculation_timestamp) + 60 END AS unproven,
            -- No session's start is stored. A day of 23 or 25 hours starts where the session before it ends.
            CASE WHEN unixepoch(latest.session_end) - unixepoch(expiration_date) <= 25 * 3600
                THEN unixepoch(expiration_date) ELSE unixepoch(latest.session_end) - 24 * 3600 END AS since
        FROM daily_indicators
        WHERE symbol = latest.symbol AND indicator_type = 'vwap' AND timeframe = '1min'
            AND calculation_timestamp >= strftime('%Y-%m-%dT%H:%M:%SZ', latest.session_end, '-8 days')
            AND expiration_date <= strftime('%Y-%m-%dT%H:%M:%SZ', latest.session_end, '-23 hours')
            AND CASE WHEN json_valid(metadata) THEN
                metadata -> 'band_method' IS NOT NULL AND metadata -> 'venue' IS NOT NULL
            END
        ORDER BY calculation_timestamp DESC LIMIT 1
    )
    WHERE complete AND is_alike AND (unproven = since OR (since - 1) / 3600 - unproven / 3600 + 1 = (
        -- The hours in which every minute from `unproven` to `since` is marked as quiet.
        SELECT count(*) FROM vwapd_quiet_minutes q
        WHERE q.symbol = latest.symbol
            AND q.hour >= strftime('%Y-%m-%dT%H:00:00Z', unproven, 'unixepoch')
            AND q.hour < strftime('%Y-%m-%dT%H:%M:%SZ', since, 'unixepoch')
            AND 0 = ~(q.minutes & ~q.traded) & (
                (1 << min((since - unixepoch(q.hour)) / 60, 60)) - (1 << max((unproven - unixepoch(q.hour)) / 60, 0))
            )
    ))
) AS previous_vwap, symbol IN (SELECT symbol FROM vwapd_live) AS live, outliers, overrides
FROM (
    SELECT symbol, indicator_type, max(calculation_timestamp) AS time,
        value_data ->> 'vwap' AS vwap,
        value_data ->> 'vwap_upper_1sd' AS vwap_upper_1sd,
        value_data ->> 'vwap_upper_2sd' AS vwap_upper_2sd,
        value_data ->> 'vwap_lower_1sd' AS vwap_lower_1sd,
        value_data ->> 'vwap_lower_2sd' AS vwap_lower_2sd,
        -- A composite has no candles, so its close is in its rows.
        coalesce(
            metadata ->> 'close',
            (SELECT close FROM vwapd_candles c WHERE c.symbol = d.symbol AND c.time = d.calculation_timestamp)
        ) AS close,
        value_data ->> 'position' AS position,
        metadata ->> 'complete' AS complete,
        metadata ->> 'bars_in_day' AS bars_in_day,
        metadata ->> 'calculation_date' AS session_date,
        expiration_date AS session_end,
        metadata ->> 'band_method' AS band_method,
        metadata ->> 'venue' AS venue,
        coalesce(metadata ->> 'outliers', 0) AS outliers,
        coalesce(metadata ->> 'overrides', 0) AS overrides,
        metadata ->> 'price' AS price,
        metadata -> 'shares' AS shares
    FROM daily_indicators d
    WHERE timeframe = '1min'
        AND (indicator_type = 'vwap' OR indicator_type GLOB 'vwap_*' OR indicator_type GLOB 'rolling_vwap_*')
        AND CASE WHEN json_valid(metadata) THEN
            metadata -> 'band_method' IS NOT NULL AND metadata -> 'venue' IS NOT NULL AND metadata -> 'complete' IS NOT NULL
        END
    GROUP BY symbol, indicator_type
) latest;
