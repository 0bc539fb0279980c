//! The built binary as a child process.
