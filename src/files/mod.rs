//! Candle files as people save them.
