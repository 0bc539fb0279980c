//! This file turns stored bars and marked minutes into a [`Series`]. Every reader in this module
//! gets its stored bars from here.

use vwapd_core::market::{MinuteSet, Span, Symbol};
use vwapd_core::series::Series;

use crate::store::{Store, StoreError};

/// A span of up to this many minutes is read for all symbols at once. A longer span is read
/// [`FEW_SYMBOLS`] at a time, which spares the database a scan of all other symbols' bars.
const FEW_MINUTES: i64 = 5;
/// How many symbols share one read of a long span.
const FEW_SYMBOLS: usize = 16;

/// Returns the stored series of each symbol within `span`, in the order of `symbols`.
pub async fn load_each(
    store: &dyn Store,
    symbols: &[Symbol],
    span: Span,
) -> Result<Vec<Series>, StoreError> {
    let mut all = vec![];
    for symbols in symbols.chunks(if span.len() > FEW_MINUTES { FEW_SYMBOLS } else { usize::MAX }) {
        let mut parts = vec![(vec![], MinuteSet::default(), MinuteSet::default()); symbols.len()];
        store
            .scan_bars(symbols, span, &mut |at, candle, source| parts[at].0.push((candle, source)))
            .await?;
        let marked = store.marked_minutes(symbols, span).await?;
        marked.quiet.into_iter().for_each(|(at, run)| parts[at].1.insert(run));
        marked.traded.into_iter().for_each(|(at, run)| parts[at].2.insert(run));
        all.extend(parts.into_iter().map(|(bars, quiet, traded)| Series::new(bars, quiet, traded)));
    }
    Ok(all)
}
