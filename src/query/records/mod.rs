//! This module reads the minute records of many symbols and sessions from the store, as they are
//! now or as they were seen. Its memory does not grow with the number of sessions.
//!
//! The core makes the records: see `make_records` and `SeenEvaluation` there. This module supplies
//! the bars, and passes through the files in this order:
//!
//! 1. `subject.rs` loads how each symbol's sessions were made, and lists its sessions of a date.
//! 2. `loading.rs` loads the bars of a group of symbols, as they are now or in all their versions.
//! 3. `reader.rs` goes through the dates, and loads the next groups while one is calculated.
//! 4. `view.rs` says what the reader needs to calculate a session. `now.rs` does that for the
//!    records of today, and `seen.rs` for the records as seen.
//!
//! The stream reads the same records in another way. `sessions.rs` loads its sessions, and `open.rs`
//! then makes the record of each new bar without a read.

mod loading;
mod now;
mod open;
mod reader;
mod seen;
mod sessions;
mod subject;
mod view;

pub use loading::RecordSource;
pub use open::{LoadedSession, OpenSession, SessionStart, WrittenEntry};
pub use reader::{RecordRequest, read_records};
pub use sessions::{SessionLoader, WantedSessions};
pub use subject::RecordSubject;
pub use view::RecordSink;
