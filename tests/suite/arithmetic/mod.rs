//! The pure core against exact arithmetic and other implementations.
