//! Every venue's frames and conformance.
