//! The config and the commands that end by themselves.

mod commands;
mod config;
mod config_errors;
mod config_files;
