//! The one way from stored bars to a [`Series`].

use vwapd_core::market::{MinuteSet, Span, Symbol};
use vwapd_core::series::Series;

use crate::store::{Store, StoreError};

/// Over more minutes than this, bars are read a few symbols at a time, which spares the database those of all others.
const FEW_MINUTES: i64 = 5;
const FEW_SYMBOLS: usize = 16;

/// One series for each symbol, in order.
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
