//! Pairs and shards of daemons.
