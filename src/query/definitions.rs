//! This file loads a symbol's definitions. It reads the recorded definitions, and infers others
//! from the stored rows of sessions that have none recorded.

use std::collections::BTreeMap;
use std::sync::Arc;

use vwapd_core::market::{Minute, Span, Symbol};
use vwapd_engine::definition::{Definition, DefinitionEdit, Definitions};

use super::infer::infer;
use crate::store::{SYMBOLS_PER_READ_OF_ROWS, Store, StoreError, StoredRow};

/// How many minutes to either side of a span are searched for rows. The margin covers a long
/// weekend.
pub(super) const SESSION_MARGIN: i64 = 6 * 1440;
/// A margin of minutes that is wide enough for the rows in it to show a time zone's clock changes.
const CLOCK_CHANGE_MARGIN: i64 = 190 * 1440;

/// Returns one symbol's definitions. Where none is recorded, they are inferred from the rows around
/// `span`. `hint` is the definition that the caller's config gives the symbol.
///
/// If an inferred calendar differs from the hint's, its zone is a guess. The inference is then
/// repeated over enough rows to include the zone's clock changes.
pub async fn load_definitions(
    store: &dyn Store,
    symbol: &Symbol,
    span: Span,
    hint: &Arc<Definition>,
) -> Result<Definitions, StoreError> {
    let load = async |margin: i64| {
        let span = Span::new(span.start - margin, span.end + margin);
        let mut all =
            load_many_definitions(store, std::slice::from_ref(symbol), span, hint).await?;
        Ok(all.pop().unwrap_or_default())
    };
    let near: Definitions = load(SESSION_MARGIN).await?;
    let is_guess = |edit: &DefinitionEdit| match edit {
        DefinitionEdit::Fill(inferred) => {
            inferred.definition.vwap().calendar != hint.vwap().calendar
        }
        _ => false,
    };
    let has_guess = near.clone().take_unsaved().iter().any(is_guess);
    if has_guess { load(CLOCK_CHANGE_MARGIN).await } else { Ok(near) }
}

/// Returns the definitions of each symbol, in the order of `symbols`. Where none is recorded, they
/// are inferred from the rows whose timestamps lie in `span`.
pub async fn load_many_definitions(
    store: &dyn Store,
    symbols: &[Symbol],
    span: Span,
    hint: &Arc<Definition>,
) -> Result<Vec<Definitions>, StoreError> {
    let mut all = store.definitions().recorded(symbols).await?;
    // Symbols that were first stored together lack definitions for the same span, so they can share
    // a query.
    let mut by_gaps = BTreeMap::<(Minute, Minute), Vec<usize>>::new();
    for (index, definitions) in all.iter().enumerate() {
        if let Some(gaps) = definitions.gaps(span).bounds() {
            by_gaps.entry((gaps.start, gaps.end)).or_default().push(index);
        }
    }
    for ((start, end), indices) in by_gaps {
        for indices in indices.chunks(SYMBOLS_PER_READ_OF_ROWS) {
            let names: Vec<Symbol> = indices.iter().map(|&index| symbols[index].clone()).collect();
            let mut rows = store.rows(&names, Span::new(start, end)).await?;
            rows.sort_by(|a, b| a.symbol.cmp(&b.symbol));
            for &index in indices {
                let first = rows.partition_point(|row| row.symbol < symbols[index]);
                let own = rows[first..].iter().take_while(|row| row.symbol == symbols[index]);
                fill_gaps(&mut all[index], own, hint);
            }
        }
    }
    Ok(all)
}

/// Adds inferred definitions for the sessions of `rows` that have no definition.
fn fill_gaps<'a>(
    definitions: &mut Definitions,
    rows: impl Iterator<Item = &'a StoredRow>,
    hint: &Arc<Definition>,
) {
    let undefined: Vec<&StoredRow> =
        rows.filter(|row| definitions.at(row.session_end() - 1).is_none()).collect();
    for stretch in infer(&undefined, hint) {
        definitions.apply(DefinitionEdit::Fill(stretch));
    }
}
