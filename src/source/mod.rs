//! Candles by instant and interval, from venues, the store or memory.
