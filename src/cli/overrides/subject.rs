//! Finds the symbol that an override is for, and how far that symbol's market has come.

use std::time::Duration;

use anyhow::{Result, bail};
use tokio::time::{Instant, sleep};
use vwapd_core::composite::COMPOSITE_VENUE;
use vwapd_core::market::{Minute, Symbol};

use super::args::OverrideTarget;
use crate::cli::past;
use crate::config::Config;
use crate::history::SymbolStore;
use crate::net;
use crate::query::newest_row;
use crate::store::Store;

/// How long a daemon may take to report that a minute has closed.
const REPORT_WAIT: Duration = Duration::from_secs(2);
const REPORT_POLL: Duration = Duration::from_millis(100);

pub struct OverrideSubject<'a> {
    pub target: SymbolStore<'a>,
    /// The time by which the data plan of the symbol's feed lags behind the market.
    delay: Duration,
}

impl<'a> OverrideSubject<'a> {
    /// Fails for a composite, and for a symbol that is neither stored nor listed by a feed.
    pub async fn find(
        config: &Config,
        store: &'a dyn Store,
        target: &OverrideTarget,
    ) -> Result<Self> {
        let given = &target.symbol;
        let feed = past::feed_of(&past::feeds_named(config, None)?, given).ok();
        let feed = feed.filter(|feed| past::lists(feed, given));
        let mut names = vec![Symbol::from(&**given)];
        names.extend(feed.map(|feed| feed.stored_name(&past::venue_spelling(feed, given))));
        let progress = store.progress(&names).await?;
        let stored =
            names.iter().zip(progress).find_map(|(name, it)| Some((name.clone(), it.origin?)));
        let listed = feed.zip(names.pop()).map(|(feed, name)| (name, feed.origin()));
        let is_composite = config.composites.iter().any(|it| *it.symbol == **given)
            || stored.as_ref().is_some_and(|(_, origin)| origin.venue == COMPOSITE_VENUE);
        if is_composite {
            bail!(
                "{given:?} is a composite, which has no bars of its own; override the bar of its member"
            );
        }
        let Some((symbol, origin)) = stored.or(listed) else {
            bail!(
                "nothing of {given:?} is stored in {}; --symbol is the name in its rows, with the feed's prefix",
                store.describe()
            );
        };
        let vwap = feed.map(|feed| feed.vwap.clone()).unwrap_or_default().into();
        let delay = feed.map(|feed| (feed.venue.build)(&feed.options).spec().delay);
        Ok(Self {
            target: SymbolStore { store, lease: None, vwap, origin, symbol },
            delay: delay.unwrap_or_default(),
        })
    }

    /// Returns the first minute that has not closed. It goes by the venue's clock if a daemon follows
    /// the symbol, and otherwise by the host's. If `wanted` has only just closed, the function waits
    /// for the daemon to say so.
    pub async fn first_unclosed_minute(&self, wanted: Minute) -> Result<Minute> {
        let SymbolStore { store, ref symbol, .. } = self.target;
        let deadline = Instant::now() + REPORT_WAIT;
        loop {
            let reported = store.following(symbol).await?.and_then(|following| following.closed);
            let by_clock =
                reported.unwrap_or_else(|| Minute::containing(net::host_time() - self.delay));
            let by_bars = newest_row(store, symbol).await?.map(|row| row.minute() + 1);
            let unclosed = by_bars.map_or(by_clock, |end| end.max(by_clock));
            if wanted < unclosed || reported.is_none() || Instant::now() >= deadline {
                return Ok(unclosed);
            }
            sleep(REPORT_POLL).await;
        }
    }
}
