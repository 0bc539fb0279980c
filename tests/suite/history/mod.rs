//! import, backfill, verify and the daemon's own audit.
