//! Keeps the stored rows of each composite in line with the bars of its members.
//!
//! The feature owns two tables. `vwapd_members` lists each composite's present and former members,
//! with their presumed minutes. `vwapd_member_changes` holds the change notes, which say what must
//! be calculated again. The rows go to `daily_indicators`, like those of any symbol.
//!
//! These rules must hold:
//!
//! - A composite reads its members only from the store, since another daemon may run them.
//! - Every write of a member leaves its change notes in the same transaction, whatever the writer's
//!   config. A row that was calculated before that write is not stored as complete after it.
//! - One leader calculates all the composites of a config, under one lease.
//! - A closed session keeps the members and settings of its own definition.
//!
//! Data passes through the files in this order:
//!
//! - `hook` and `notes` run in a member's write. They mark rows incomplete and leave change notes.
//!   `presumed` stores the members' presumed minutes.
//! - `task` takes the lease and runs one `round` after another. A round first has `registration`
//!   record the composite's definition and members, if the store lacks them.
//! - `tracker` turns change notes into sessions to calculate, and `session` calculates the row and
//!   the crossings of one session. `rows` holds the stored rows that they need. None of the three does
//!   I/O. The round then writes the results.
//! - `prices` finds members whose prices are far apart, and `problems` shows that in the status,
//!   beside the reason why a composite is incomplete.
//! - `reading` serves a composite's series to readers, and `tables` holds the other queries of the
//!   two tables.
//!
//! A few parts live elsewhere. `src/config/composites.rs` parses `[[composites]]`, because the
//! members are checked against the feeds. [`vwapd_core::composite`] has the arithmetic, which needs
//! no I/O, and defines *composite*, *member*, *patience* and *standing*. There is no HTTP route for
//! composites alone: `src/http/stored.rs` hands a [`CompositeNow`] to the ordinary routes.
//!
//! For *lease* and *leader*, see [`crate::store::Lease`]. For *revision*, *progress*, *resume
//! point*, *definition* and *watch*, see [`vwapd_engine`]. For the states of a minute, and for
//! *origin*, see [`vwapd_core::series`].

mod hook;
mod notes;
mod presumed;
mod prices;
mod problems;
mod reading;
mod registration;
mod round;
mod rows;
mod session;
mod tables;
mod task;
mod tracker;

pub use hook::MemberHook;
pub use presumed::PresumedMinutesJob;
pub use reading::CompositeNow;
pub use round::{Composer, Round};
pub use tables::CompositeTables;
pub use task::keep_composites;
