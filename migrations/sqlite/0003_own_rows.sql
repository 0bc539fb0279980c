-- Another program's type may begin as ours do, such as vwap_distance. Its metadata tells it apart.
DROP VIEW IF EXISTS vwapd_latest;
CREATE VIEW vwapd_latest AS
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
    metadata ->> 'venue' AS venue
FROM daily_indicators d
WHERE timeframe = '1min'
    AND (indicator_type = 'vwap' OR indicator_type GLOB 'vwap_*' OR indicator_type GLOB 'rolling_vwap_*')
    AND CASE WHEN json_valid(metadata) THEN
        metadata -> 'band_method' IS NOT NULL AND metadata -> 'venue' IS NOT NULL AND metadata -> 'complete' IS NOT NULL
    END
GROUP BY symbol, indicator_type;
