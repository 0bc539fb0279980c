//! A venue's REST replies, under the real client's retries and checks.

use std::sync::Mutex;
use std::time::Duration;

use futures_util::FutureExt;
use vwapd::internal::venue::RestError;
use vwapd::internal::venue::rest::{CandleApi, FillSettings, RawBars};
use vwapd::{Candle, Time, async_trait};
use vwapd_core::market::{Minute, Span, Symbol};

use super::market::{self, Bars};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ReplyFault {
    Down,
    UnknownSymbol,
    Empty,
    FirstHalf,
    SecondHalf,
    /// The bars of the day before.
    OutOfRange,
    /// This many of the newest minutes are not served, and nothing says so, unless a venue with plans is asked for those alone.
    Withholds(i64),
    /// One bar has a tiny open, and another one each time.
    BadBar,
    /// Only the bars of even minutes.
    EveryOther,
}

/// The fault, and how many more replies it spoils.
pub type Spoiler = Mutex<Option<(ReplyFault, u32)>>;

pub struct Venue<'a> {
    pub settings: &'a FillSettings,
    /// For the symbols `A`, `B` and so on, future included.
    pub truth: &'a [Bars],
    pub now: Time,
    pub spoiler: &'a Spoiler,
}

pub fn index_of(symbol: &str) -> usize {
    usize::from(symbol.as_bytes()[0] - b'A')
}

/// Nothing in the simulation ever waits.
pub fn at_once<T>(future: impl Future<Output = T>) -> T {
    future.now_or_never().unwrap()
}

#[async_trait]
impl CandleApi for Venue<'_> {
    fn settings(&self) -> &FillSettings {
        self.settings
    }

    fn now(&self) -> Time {
        self.now
    }

    async fn query(&self, symbol: &Symbol, span: Span, _: Time) -> Result<RawBars, RestError> {
        let page = self.settings.spec.query_minutes;
        assert!(
            span.len() <= page.max(self.settings.spec.search_minutes),
            "{span} is too long for one query"
        );
        let spoiled = self.spoiler.lock().unwrap().as_mut().and_then(|(fault, left)| {
            *left = left.checked_sub(1)?;
            Some((*fault, *left))
        });
        let open = Minute::containing(self.now);
        let fault = spoiled.map(|(fault, _)| fault);
        let (shift, end) = match fault {
            Some(ReplyFault::OutOfRange) => (1440, open),
            Some(ReplyFault::Withholds(minutes)) => (0, open - minutes),
            _ => (0, open + 1),
        };
        let spec = &self.settings.spec;
        if spec.cuts_replies_to_plan
            && span.start >= end
            && matches!(fault, Some(ReplyFault::Withholds(_)))
        {
            return Err(RestError::OutsidePlan("403".into()));
        }
        let changing = Minute::containing(self.now - spec.provisional_for);
        let bars = self.truth[index_of(symbol)].range(span.start - shift..span.end - shift);
        let mut bars: Vec<Candle> = (bars.take_while(|(minute, _)| **minute < end))
            .map(|(minute, bar)| if *minute >= changing { market::half_built(*bar) } else { *bar })
            .collect();
        // Venues differ in the end of a longer range that they fill their page from.
        if span.end.0 % 2 == 0 {
            bars.truncate(page as usize);
        } else {
            bars.drain(..bars.len().saturating_sub(page as usize));
        }
        match spoiled {
            Some((ReplyFault::Down, _)) => return Err(RestError::Unavailable("down".into())),
            Some((ReplyFault::UnknownSymbol, _)) => {
                return Err(RestError::UnknownSymbol("?".into()));
            }
            Some((ReplyFault::Empty, _)) => bars.clear(),
            Some((ReplyFault::FirstHalf, _)) => bars.truncate(bars.len() / 2),
            Some((ReplyFault::SecondHalf, _)) => drop(bars.drain(..bars.len().div_ceil(2))),
            Some((ReplyFault::EveryOther, _)) => bars.retain(|bar| bar.time.seconds() % 120 == 0),
            Some((ReplyFault::BadBar, left)) if !bars.is_empty() => {
                let at = left as usize % bars.len();
                bars[at].open /= 420_000.0 + f64::from(left % 1000);
            }
            _ => {}
        }
        Ok(RawBars { bars, at: self.now, is_delayed: false, covered: None })
    }

    async fn wait(&self, _: Duration) {}
}
