//! The ways in which a call to the database fails, by what the caller can do about it.

use std::time::Duration;

use crate::net::Delays;

/// Why a call to the store has failed. No message holds a password.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum StoreError {
    /// The database is down, hung, read-only or full. The same call may work later.
    #[error("{0}")]
    Unavailable(String),
    /// The schema, a grant or a setting must be changed, and the message says which.
    #[error("{0}")]
    Setup(String),
    /// The write was made under a lease that another daemon has taken since.
    #[error("another daemon has taken over this feed")]
    Deposed,
}

impl StoreError {
    pub(super) fn cannot_compress(why: &str) -> Self {
        Self::Setup(format!("database.compress_after has no effect: {why}"))
    }
}

/// Why one statement has failed. A write needs this distinction, so that it can leave out the
/// entries that the database refuses and commit the rest.
#[derive(Debug)]
pub enum DatabaseError {
    /// Some entry breaks a rule of the database, such as a constraint or a trigger.
    Refused(String),
    /// The failure has nothing to do with the entries.
    Store(StoreError),
}

impl From<StoreError> for DatabaseError {
    fn from(error: StoreError) -> Self {
        Self::Store(error)
    }
}

impl From<DatabaseError> for StoreError {
    fn from(failure: DatabaseError) -> Self {
        match failure {
            DatabaseError::Refused(reason) => Self::Setup(reason),
            DatabaseError::Store(error) => error,
        }
    }
}

/// Returns the waits between the tries of a read or write that has failed.
pub const fn database_delays() -> Delays {
    Delays::new(Duration::from_millis(200), Duration::from_secs(5))
}
