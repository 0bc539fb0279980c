//! The engine under random faults, on virtual time.
