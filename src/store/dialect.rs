//! The few places in which the SQL of the two databases differs.

use vwapd_core::market::{Minute, Span, Time};

/// Writes the pieces of a statement that PostgreSQL and SQLite spell differently.
///
/// Every argument is SQL that the code itself has written. Outside text is always bound as a
/// parameter, and never passed here.
pub trait SqlDialect: Sync {
    /// Returns the condition that the column `symbol` holds one of the symbols of
    /// `Statement::for_symbols`.
    fn is_asked(&self) -> &'static str;

    /// Returns a table named `latest` that has the columns of `vwapd_latest_of` for the symbols in a
    /// list of parameters, such as `$1, $2`.
    fn latest_of(&self, parameters: &str) -> String;

    /// Returns a table that has each entry of `Statement::with_entries` in its column `value`.
    fn entries(&self) -> &'static str;

    /// Returns a minute's start as a constant that a time column can be compared with.
    fn time(&self, minute: Minute) -> String;

    /// Returns an expression that reads a time column in epoch seconds.
    fn seconds(&self, column: &str) -> String;

    /// Returns an instant as a constant for a column of instants, such as `changed_at`.
    fn instant(&self, time: Time) -> String;

    /// Returns an expression for the database's present time, for a column of instants.
    fn now(&self) -> &'static str;

    /// Returns the column of `vwapd_candles` that stores a bar's `known_at`, and the constant for a
    /// bar of `minute` that was first stored at `time`.
    fn known_at(&self, minute: Minute, time: Time) -> (&'static str, String);

    /// Returns an expression that reads a column of instants in epoch milliseconds.
    fn millis(&self, column: &str) -> String;

    /// Returns the equivalent of `IN` and a subquery in brackets, in the form that makes the
    /// planner look each value up in an index.
    fn among(&self, subquery: &str) -> String;

    /// Returns the condition that a JSON object has a key.
    fn has_key(&self, object: &str, key: &str) -> String;

    /// Returns a locking clause such as `FOR UPDATE` as it is, or nothing for a database in which
    /// a write locks every table anyway.
    fn locking(&self, clause: &'static str) -> &'static str;

    /// Returns a statement that sets `complete` to false in the rows of `daily_indicators` that
    /// meet the condition.
    fn mark_incomplete(&self, condition: &str) -> String;

    /// Returns the condition that a time column lies in a span.
    fn within(&self, column: &str, span: Span) -> String {
        format!("{column} >= {} AND {column} < {}", self.time(span.start), self.time(span.end))
    }
}
