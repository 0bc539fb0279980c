//! This file reads and writes `vwapd_definitions` on both databases. It also reads the requests to
//! replay sessions under their recorded definitions.

use std::sync::Arc;

use rustc_hash::FxHashMap;
use vwapd_core::market::{Minute, Span, Symbol};
use vwapd_engine::definition::{Definition, DefinitionEdit, Definitions, Stretch};

use super::sql::{IN_NAMES, Sql, Statement, integer};
use super::{DatabaseError, StoreError};

/// Reads the recorded definitions and the open replay requests.
pub struct DefinitionTables<'a>(pub(super) Box<dyn Sql + 'a>);

/// A request to calculate a symbol's earlier sessions again, each under its own definition. A
/// daemon's engine makes the request when it has changed sessions whose rows it may not write
/// itself.
#[derive(Clone, Debug, PartialEq)]
pub struct ReplayRequest {
    pub symbol: Symbol,
    /// The minute from which the sessions are to be calculated again.
    pub since: Minute,
    /// A counter that rises with each request, so that completing one request does not clear a
    /// later request.
    pub number: i64,
}

impl DefinitionTables<'_> {
    /// Returns one [`Definitions`] for each symbol, in the order of `symbols`. It is empty if none is
    /// recorded. Nothing is inferred here: `query::load_definitions` does that from the stored rows.
    pub async fn recorded(&mut self, symbols: &[Symbol]) -> Result<Vec<Definitions>, StoreError> {
        let names: Vec<&str> = symbols.iter().map(|symbol| &**symbol).collect();
        Ok(read(&mut *self.0, &names).await?)
    }

    /// Returns the open replay requests of all symbols.
    pub async fn replay_requests(&mut self) -> Result<Vec<ReplayRequest>, StoreError> {
        let select = Statement::new(
            "SELECT symbol, replay_minute, replay_number FROM vwapd_symbols \
             WHERE replay_minute IS NOT NULL",
        );
        let rows = self.0.fetch(select).await?;
        let request = |(symbol, since, number): (String, _, _)| ReplayRequest {
            symbol: symbol.into(),
            since: Minute(since),
            number,
        };
        Ok(rows.into_iter().map(request).collect())
    }
}

async fn read(sql: &mut dyn Sql, symbols: &[&str]) -> Result<Vec<Definitions>, DatabaseError> {
    let columns = "symbol, since_minute, until_minute, definition";
    let select = format!("SELECT {columns} FROM vwapd_definitions WHERE symbol {IN_NAMES}");
    let select = Statement::with_names(sql.dialect(), &select, symbols.iter().copied())?;
    let rows: Vec<(String, i64, i64, String)> = sql.fetch(select).await?;
    let mut by_text = FxHashMap::<&str, Option<Arc<Definition>>>::default();
    let mut by_symbol = FxHashMap::<&str, Vec<Stretch>>::default();
    for (symbol, since, until, text) in &rows {
        // A definition that cannot be parsed is skipped. The gap is later filled with a definition
        // that is inferred from the stored rows.
        let definition = by_text.entry(text).or_insert_with(|| Definition::from_text(text).ok());
        if let Some(definition) = definition.clone() {
            let span = Span::new(Minute(*since), Minute(*until));
            by_symbol.entry(symbol).or_default().push(Stretch { span, definition });
        }
    }
    let of_symbol =
        |symbol| Definitions::stored(by_symbol.get(symbol).cloned().unwrap_or_default());
    Ok(symbols.iter().map(of_symbol).collect())
}

/// Applies each symbol's edits in order, and replaces the symbol's stored definitions with the
/// result. The symbols must be locked.
pub async fn update(
    sql: &mut dyn Sql,
    edits: &[&(Symbol, DefinitionEdit)],
) -> Result<(), DatabaseError> {
    if edits.is_empty() {
        return Ok(());
    }
    let mut edits = edits.to_vec();
    edits.sort_by_key(|(symbol, _)| symbol);
    let by_symbol: Vec<_> = edits.chunk_by(|a, b| a.0 == b.0).collect();
    let symbols: Vec<&str> = by_symbol.iter().map(|edits| &*edits[0].0).collect();
    let mut all = read(sql, &symbols).await?;
    for (definitions, edits) in all.iter_mut().zip(by_symbol) {
        edits.iter().for_each(|(_, edit)| definitions.apply(edit.clone()));
    }
    let mut entries = vec![];
    for (symbol, definitions) in symbols.iter().zip(&all) {
        for Stretch { span, definition } in definitions.stretches() {
            entries.push((*symbol, span.start.0, span.end.0, definition.text()));
        }
    }
    let delete = format!("DELETE FROM vwapd_definitions WHERE symbol {IN_NAMES}");
    let delete = Statement::with_names(sql.dialect(), &delete, symbols.iter().copied())?;
    sql.execute(delete).await?;
    let [since, until] = [1, 2].map(integer);
    let insert = format!(
        "INSERT INTO vwapd_definitions (symbol, since_minute, until_minute, definition) \
         SELECT value ->> 0, {since}, {until}, value ->> 3 FROM {{entries}}"
    );
    sql.execute(Statement::with_entries(sql.dialect(), &insert, &entries)?).await
}
