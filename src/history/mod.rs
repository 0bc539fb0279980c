//! Past sessions: import, backfill and audit.
