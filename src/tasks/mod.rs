//! What long-running tasks have in common.

mod lock;

pub use lock::lock;
