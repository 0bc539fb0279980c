//! The one way to run SQL on either database.
//!
//! A caller writes a [`Statement`] once, takes the pieces that differ from [`Sql::dialect`], and
//! gets typed rows back. Only the code of the two back ends goes around this.

use async_trait::async_trait;
use serde::Serialize;
use sqlx::FromRow;
use sqlx::postgres::PgRow;
use sqlx::sqlite::SqliteRow;
use vwapd_core::market::{Minute, Span, Time};

use super::dialect::SqlDialect;
use super::{DatabaseError, StoreError};

/// Runs statements: on an open transaction, or on the store, which commits each by itself.
#[async_trait]
pub trait Sql: Send {
    fn dialect(&self) -> &'static dyn SqlDialect;

    /// Runs one statement and returns its rows undecoded. `fetch` reads the rows as tuples, and
    /// `execute` discards them.
    async fn run(&mut self, statement: Statement<'_>) -> Result<Vec<SqlRow>, DatabaseError>;

    /// Adds many rows to a table in the database's fastest way. `fields` holds one row after
    /// another, each in the order of `columns`.
    async fn insert(
        &mut self,
        table: &str,
        columns: &[&str],
        fields: &[SqlValue<'_>],
    ) -> Result<(), DatabaseError>;
}

impl dyn Sql + '_ {
    /// Runs a statement and reads each row as a tuple. An integer column must be a `bigint`.
    pub async fn fetch<T>(&mut self, statement: Statement<'_>) -> Result<Vec<T>, DatabaseError>
    where
        T: for<'r> FromRow<'r, PgRow> + for<'r> FromRow<'r, SqliteRow>,
    {
        let decode = |row: &SqlRow| match row {
            SqlRow::Postgres(row) => T::from_row(row),
            SqlRow::Sqlite(row) => T::from_row(row),
        };
        let rows = self.run(statement).await?;
        let decoded: Result<_, _> = rows.iter().map(decode).collect();
        decoded.map_err(|error| {
            StoreError::Setup(format!("cannot read what the database sent: {error}")).into()
        })
    }

    /// Runs a statement whose rows are of no interest.
    pub async fn execute(&mut self, statement: Statement<'_>) -> Result<(), DatabaseError> {
        self.run(statement).await.map(drop)
    }
}

/// One row of a result, as its database sent it.
pub enum SqlRow {
    Postgres(PgRow),
    Sqlite(SqliteRow),
}

/// One value of a row for [`Sql::insert`].
#[derive(Clone, Copy)]
pub enum SqlValue<'a> {
    Text(&'a str),
    /// A value for a `bigint` column.
    Integer(i64),
    /// A value for a `double precision` column, which keeps every bit.
    Float(f64),
    /// The start of a minute, for a time column.
    Time(Minute),
}

/// SQL text with its parameters `$1`, `$2` and so on.
///
/// The text holds only the code's own words and numbers. Symbols and all other outside text are
/// parameters.
pub struct Statement<'a> {
    pub(super) text: String,
    pub(super) parameters: Vec<Parameter<'a>>,
    /// Whether the same text is likely to run again, so that SQLite should keep it prepared.
    pub(super) is_reused: bool,
}

pub(super) enum Parameter<'a> {
    Text(Option<&'a str>),
    Float(Option<f64>),
    Symbols(Vec<&'a str>),
    /// A JSON array with an array for each entry.
    Entries(String),
}

/// Follows a column in the text of [`Statement::with_entries`], to say that the column equals the
/// first field of some entry.
pub const IN_NAMES: &str = "{in_names}";

impl<'a> Statement<'a> {
    pub fn new(text: impl Into<String>) -> Self {
        Self { text: text.into(), parameters: vec![], is_reused: true }
    }

    /// Makes a statement whose `$1` is a list of symbols, which [`SqlDialect::is_asked`] tests.
    pub fn for_symbols(
        text: impl Into<String>,
        symbols: impl IntoIterator<Item = &'a str>,
    ) -> Self {
        let symbols = Parameter::Symbols(symbols.into_iter().collect());
        Self { text: text.into(), parameters: vec![symbols], is_reused: true }
    }

    /// Makes a statement whose `$1` is a table of entries, for work on many keys at once.
    ///
    /// Each entry is a tuple or an array of texts and integers. In `text`, `{entries}` stands for
    /// the table, `value ->> 0` for an entry's first field as text, and [`integer`] reads a field
    /// as a number.
    pub fn with_entries(
        dialect: &dyn SqlDialect,
        text: &str,
        entries: &[impl Serialize],
    ) -> Result<Self, DatabaseError> {
        let text = text.replace(IN_NAMES, &dialect.among("(SELECT value ->> 0 FROM {entries})"));
        let text = text.replace("{entries}", dialect.entries());
        let entries = serde_json::to_string(entries)
            .map_err(|error| StoreError::Setup(format!("cannot encode a statement: {error}")))?;
        Ok(Self { text, parameters: vec![Parameter::Entries(entries)], is_reused: true })
    }

    /// Makes a statement whose entries are one name each, for use with [`IN_NAMES`].
    pub fn with_names<'n>(
        dialect: &dyn SqlDialect,
        text: &str,
        names: impl IntoIterator<Item = &'n str>,
    ) -> Result<Self, DatabaseError> {
        let entries = Vec::from_iter(names.into_iter().map(|name| [name]));
        Self::with_entries(dialect, text, &entries)
    }

    /// Says that SQLite should not keep the statement prepared, as when its text holds a time. The
    /// statement then does not push the bulk writes out of SQLite's small cache of statements.
    #[must_use]
    pub fn once(self) -> Self {
        Self { is_reused: false, ..self }
    }

    /// Adds the next parameter: a text, or with `None` a null.
    #[must_use]
    pub fn bind(mut self, text: impl Into<Option<&'a str>>) -> Self {
        self.parameters.push(Parameter::Text(text.into()));
        self
    }

    /// Adds the next parameters: numbers that keep every bit, or with `None` nulls.
    #[must_use]
    pub fn bind_floats(mut self, numbers: impl IntoIterator<Item = Option<f64>>) -> Self {
        self.parameters.extend(numbers.into_iter().map(Parameter::Float));
        self
    }
}

/// Returns the expression that reads an entry's field as an integer. Fields count from 0.
pub fn integer(field: usize) -> String {
    format!("CAST(value ->> {field} AS bigint)")
}

/// Returns a list of parameters, such as `$2, $3, $4`.
pub fn placeholders(numbers: std::ops::RangeInclusive<usize>) -> String {
    Vec::from_iter(numbers.map(|number| format!("${number}"))).join(", ")
}

/// Returns the minute of a time that [`SqlDialect::seconds`] has read.
pub fn minute(seconds: i64) -> Minute {
    Minute::containing(Time::from_seconds(seconds))
}

/// Returns the minutes from a first to a last time that [`SqlDialect::seconds`] has read. The span
/// is empty if the times are null.
pub fn span_of_seconds((first, last): (Option<i64>, Option<i64>)) -> Span {
    let span = first.zip(last).map(|(first, last)| Span::new(minute(first), minute(last) + 1));
    span.unwrap_or_default().intersect(Span::ALL_TIME)
}
