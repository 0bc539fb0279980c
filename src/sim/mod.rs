//! The built-in exchange.
