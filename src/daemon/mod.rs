//! Wires feeds, the store and HTTP together.
