//! The built binary against a mock exchange.
