//! The one REST client: paging, rate limits, anomaly retries.
