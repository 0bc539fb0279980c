//! A symbol's definitions as the store has them: those recorded, and those that older rows show.

use std::collections::BTreeMap;
use std::sync::Arc;

use vwapd_core::market::{Minute, Span, Symbol};
use vwapd_engine::definition::{Definition, DefinitionEdit, Definitions};

use super::infer::infer;
use crate::store::{SYMBOLS_PER_READ_OF_ROWS, Store, StoreError, StoredRow};

/// A session's row is looked for this many minutes beyond a span. That covers a long weekend.
const SESSION_MARGIN: i64 = 6 * 1440;
/// The rows of this many minutes to either side show a zone's clock changes.
const CLOCK_CHANGE_MARGIN: i64 = 190 * 1440;

/// One symbol's definitions, with those that its rows around `span` show where none is recorded.
/// `hint` is the definition that the config at hand gives the symbol.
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

/// Each symbol's definitions in order, with those that its rows stamped in `span` show.
pub async fn load_many_definitions(
    store: &dyn Store,
    symbols: &[Symbol],
    span: Span,
    hint: &Arc<Definition>,
) -> Result<Vec<Definitions>, StoreError> {
    let mut all = store.definitions().recorded(symbols).await?;
    // Symbols that began together have the same gaps, and share a query.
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
