//! These tests cover the config and the commands that end by themselves. They contact no venue.
//!
//! `config` checks what a valid config means, and `config_errors` checks the messages for a bad
//! one. `config_files` covers files as editors save them, and secrets in files. `commands` runs the
//! help, `check`, `migrate` and the manual through the built binary.

mod commands;
mod config;
mod config_errors;
mod config_files;
