//! This file turns stored bars and marked minutes into a [`Series`]. Every reader in this module
//! gets its stored bars from here.

use vwapd_core::market::{Candle, MinuteSet, Source, Span, Symbol};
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
        all.extend(load_together(store, symbols, span).await?);
    }
    Ok(all)
}

/// Does the same as [`load_each`] in one read, which is faster for a large share of all symbols.
pub async fn load_together(
    store: &dyn Store,
    symbols: &[Symbol],
    span: Span,
) -> Result<Vec<Series>, StoreError> {
    let mut bars = vec![vec![]; symbols.len()];
    let mut keep = |index: usize, candle, source| bars[index].push((candle, source));
    store.scan_bars(symbols, span, &mut keep).await?;
    with_marks(store, symbols, span, bars).await
}

/// Returns a series for each symbol, made of its `bars` and of its marked minutes in `span`.
pub(super) async fn with_marks(
    store: &dyn Store,
    symbols: &[Symbol],
    span: Span,
    bars: Vec<Vec<(Candle, Source)>>,
) -> Result<Vec<Series>, StoreError> {
    let marked = store.marked_minutes(symbols, span).await?;
    let [quiet, traded, overridden] =
        [marked.quiet, marked.traded, marked.overridden].map(|runs| {
            let mut sets = vec![MinuteSet::default(); symbols.len()];
            runs.into_iter().for_each(|(index, run)| sets[index].insert(run));
            sets
        });
    let parts = bars.into_iter().zip(quiet).zip(traded);
    let mut all =
        Vec::from_iter(parts.map(|((bars, quiet), traded)| Series::new(bars, quiet, traded)));
    all.iter_mut().zip(&overridden).for_each(|(series, minutes)| series.mark_overridden(minutes));
    Ok(all)
}
