//! The calc command.
