//! Config and the command line.
