//! Statements that take one JSON array and give one for each row, which both databases can run.

use async_trait::async_trait;
use serde::Serialize;
use serde::de::DeserializeOwned;
use vwapd_core::market::Span;

use crate::store::StoreError;
use crate::store::changes::DatabaseError;

/// How a database differs in these statements.
#[derive(Clone, Copy)]
pub struct Spelling {
    /// A table with each element of the parameter as `value`.
    pub entries: &'static str,
    /// Makes JSON text of a list of expressions.
    pub array: fn(&str) -> String,
    /// Like `IN` before a subquery in brackets, but makes the planner look each value up in an index.
    pub among: fn(&str) -> String,
    /// The condition that a JSON object has a key.
    pub has_key: fn(&str, &str) -> String,
    /// Ends a `SELECT` that locks its rows.
    pub for_update: &'static str,
    /// The same, leaving out the rows that another transaction has locked.
    pub unless_locked: &'static str,
    /// As in [`crate::store::statements::SqlDialect`].
    pub within: fn(&str, Span) -> String,
    pub seconds: fn(&str) -> String,
    pub mark_incomplete: fn(&str) -> String,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Access {
    Read,
    Write,
}

#[async_trait]
pub trait JsonQuery: Send {
    fn spelling(&self) -> Spelling;

    /// Gives the first column of each row.
    async fn query(
        &mut self,
        text: String,
        entries: String,
        access: Access,
    ) -> Result<Vec<String>, DatabaseError>;
}

/// Runs `text`, in which `{entries}` stands for a table of `entries`. Each is a tuple, whose fields are
/// `value ->> 0` and so on.
pub async fn run<T: DeserializeOwned>(
    database: &mut (impl JsonQuery + ?Sized),
    access: Access,
    text: &str,
    entries: &[impl Serialize + Sync],
) -> Result<Vec<T>, DatabaseError> {
    let unreadable =
        |error| StoreError::Setup(format!("cannot read what the database sent: {error}"));
    let spelling = database.spelling();
    let text = text.replace(IN_NAMES, &(spelling.among)("(SELECT value ->> 0 FROM {entries})"));
    let text = text.replace("{entries}", spelling.entries);
    let entries = serde_json::to_string(entries).map_err(unreadable)?;
    let rows = database.query(text, entries, access).await?;
    Ok(rows
        .iter()
        .map(|row| serde_json::from_str(row).map_err(unreadable))
        .collect::<Result<_, _>>()?)
}

/// After a column in a statement for [`run`]: it is the first field of some entry.
pub const IN_NAMES: &str = "{in_names}";

/// An entry's field as an integer.
pub fn integer(field: usize) -> String {
    format!("CAST(value ->> {field} AS bigint)")
}
