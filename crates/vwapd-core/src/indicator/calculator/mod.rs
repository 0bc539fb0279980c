//! This module calculates all of a symbol's indicators over bars in time order.
//!
//! The daemon, `calc`, `import`, `backfill`, `verify` and the API all calculate through a
//! [`Calculator`], which is why they agree to the bit. A calculator takes each bar once and cannot
//! take one back, so a caller with a late or corrected bar starts again from an earlier state.
//!
//! A caller pushes a bar, and then reads an [`IndicatorValue`] for each indicator. `snapshot.rs`
//! saves and restores a calculator's state for a checkpoint.

mod snapshot;

use std::collections::VecDeque;
use std::sync::Arc;

pub use snapshot::CalculatorSnapshot;

use super::VwapSettings;
use crate::market::{Candle, Minute, MinuteSet, Source, Span, Time};
use crate::vwap::{
    CumulativeVwap, Period, Position, RollingBands, Session, TimedBands, Vwap, WindowLength,
};

/// An indicator's value as of one bar.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct IndicatorValue {
    pub vwap: f64,
    pub sigma: f64,
    /// The newest bar included.
    pub newest: Newest,
    /// The value depends on the bars that open in this period, which ends with its session at the latest.
    pub covers: Period,
    /// How many of its bars were accepted despite an anomalous price.
    pub outliers: u32,
    /// How many of its minutes an operator has overridden. A [`Calculator`] does not see a dropped
    /// minute, so it leaves the count to [`Self::with_overrides`].
    pub overrides: u32,
    /// Some bar had no traded price, so its typical price stood in.
    pub is_estimated: bool,
    /// A rolling window without volume: the value is the mean of its closes.
    pub is_mean_close: bool,
}

impl IndicatorValue {
    #[inline]
    pub const fn bands(&self) -> Vwap {
        Vwap { vwap: self.vwap, sigma: self.sigma }
    }

    #[inline]
    pub fn position(&self) -> Position {
        self.bands().position(self.newest.close)
    }

    /// Returns the value with the count of the `overridden` minutes that it covers before `until`.
    #[inline]
    #[must_use]
    pub fn with_overrides(self, overridden: &MinuteSet, until: Minute) -> Self {
        let covers = self.covers.span();
        let overrides = overridden.count_within(Span::new(covers.start, covers.end.min(until)));
        Self { overrides, ..self }
    }
}

/// What a value tells of its newest bar.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Newest {
    pub time: Time,
    pub close: f64,
    pub source: Source,
    /// Bars in the session up to and including it.
    pub bars_in_day: u32,
}

/// The closing VWAP of the last session with a bar before the present session.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct PreviousClose {
    pub vwap: f64,
    /// The VWAP holds only if every minute of this period is known. The period runs from the earlier
    /// session's start to the present session's start.
    pub period: Period,
    /// How many of the earlier session's bars were accepted despite an anomalous price.
    pub outliers: u32,
}

#[derive(Clone, Debug)]
struct AnchoredVwap {
    vwap: CumulativeVwap,
    period: Period,
    newest: Option<Newest>,
    outliers: u32,
    is_estimated: bool,
}

impl AnchoredVwap {
    fn new(settings: &VwapSettings, period: Period) -> Self {
        let vwap = CumulativeVwap::new(settings.bands).with_price(settings.price);
        Self { vwap, period, newest: None, outliers: 0, is_estimated: false }
    }
}

#[derive(Clone, Debug)]
enum Rolling {
    Bars(RollingBands, usize),
    Time(TimedBands),
}

#[derive(Clone, Debug)]
pub struct Calculator {
    settings: Arc<VwapSettings>,
    session: Option<Session>,
    newest: Option<Newest>,
    /// The daily session, then the extra anchors.
    anchored: Vec<AnchoredVwap>,
    rolling: Vec<Rolling>,
    /// Open times of the bars in the longest window that counts bars.
    recent: VecDeque<Time>,
    /// The outliers that some window may hold.
    outliers: Vec<Time>,
    longest_window: usize,
    /// The open time of the last bar whose price was estimated.
    last_estimate: Time,
    /// The start, the closing VWAP and the outliers of the last session with a bar before the newest
    /// bar's session.
    previous_close: Option<(Time, f64, u32)>,
}

impl Calculator {
    pub fn new(settings: impl Into<Arc<VwapSettings>>) -> Self {
        let settings = settings.into();
        let over = Time::from_millis(i64::MIN);
        Self {
            session: None,
            newest: None,
            anchored: vec![
                AnchoredVwap::new(&settings, Period { start: over, end: over });
                1 + settings.anchors.len()
            ],
            rolling: settings
                .rolling
                .iter()
                .map(|length| match *length {
                    WindowLength::Bars(n) => {
                        Rolling::Bars(RollingBands::new(n, settings.price), n.get())
                    }
                    WindowLength::Time(length) => {
                        Rolling::Time(TimedBands::new(length, settings.price))
                    }
                })
                .collect(),
            recent: VecDeque::new(),
            outliers: vec![],
            longest_window: settings.longest_window(),
            last_estimate: over,
            previous_close: None,
            settings,
        }
    }

    /// The session of the newest bar.
    pub const fn session(&self) -> Option<Session> {
        self.session
    }

    pub const fn newest(&self) -> Option<Newest> {
        self.newest
    }

    /// How many bars of the newest bar's session were accepted despite an anomalous price.
    pub fn session_outliers(&self) -> u32 {
        self.anchored[0].outliers
    }

    /// Returns the close of the last session with a bar before the newest bar's session.
    pub fn previous_close(&self) -> Option<PreviousClose> {
        let (start, vwap, outliers) = self.previous_close?;
        let period = Period { start, end: self.session?.period.start };
        Some(PreviousClose { vwap, period, outliers })
    }

    /// The open times of the bars in the longest rolling window, oldest first.
    pub const fn window(&self) -> &VecDeque<Time> {
        &self.recent
    }

    /// How many more bars the longest rolling window needs.
    pub fn bars_to_warm(&self) -> usize {
        self.longest_window.saturating_sub(self.recent.len())
    }

    /// Whether a bar at `time` would end the current session, making its values final.
    #[inline]
    pub fn ends_session(&self, time: Time) -> bool {
        self.session.is_some_and(|session| time >= session.period.end)
    }

    /// Adds a valid bar that is later than all before it.
    #[inline]
    pub fn push(&mut self, candle: &Candle, source: Source) {
        let is_estimated = self.settings.price.is_estimated(candle);
        self.push_with(candle, source, is_estimated, |vwap| vwap.add(candle));
    }

    /// The same, with `add` putting the bar into each cumulative VWAP. Rolling windows take the candle.
    #[inline]
    pub(crate) fn push_with(
        &mut self,
        candle: &Candle,
        source: Source,
        is_estimated: bool,
        add: impl Fn(&mut CumulativeVwap),
    ) {
        let time = candle.time;
        if time >= self.anchored[0].period.end {
            self.start_session(time);
        }
        let settings = &*self.settings;
        let bars_in_day = self.newest.map_or(0, |newest| newest.bars_in_day).saturating_add(1);
        self.newest = Some(Newest { time, close: candle.close, source, bars_in_day });

        for (anchored, anchor) in self.anchored[1..].iter_mut().zip(&settings.anchors) {
            if time >= anchored.period.end {
                let period = anchor.kind.period_from(&settings.calendar, time);
                // Until its hours come round again, an anchor keeps its closing value.
                if period.contains(time) {
                    *anchored = AnchoredVwap::new(settings, period);
                }
            }
        }
        let is_outlier = source == Source::Outlier;
        for anchored in self.anchored.iter_mut().filter(|anchored| anchored.period.contains(time)) {
            add(&mut anchored.vwap);
            anchored.newest = self.newest;
            anchored.is_estimated |= is_estimated;
            anchored.outliers = anchored.outliers.saturating_add(u32::from(is_outlier));
        }

        for rolling in &mut self.rolling {
            match rolling {
                Rolling::Bars(window, _) => window.add(candle),
                Rolling::Time(window) => window.add(candle),
            }
        }
        if self.recent.len() >= self.longest_window {
            self.recent.pop_front();
        }
        self.recent.push_back(time);
        if is_outlier {
            let reach = (candle.minute() - settings.longest_time_window()).start();
            self.outliers
                .retain(|outlier| Some(outlier) >= self.recent.front() || *outlier >= reach);
            self.outliers.push(time);
        }
        if is_estimated {
            self.last_estimate = time;
        }
    }

    #[cold]
    fn start_session(&mut self, time: Time) {
        let closing = &self.anchored[0];
        self.previous_close =
            closing.vwap.value().map(|value| (closing.period.start, value.vwap, closing.outliers));
        let settings = &*self.settings;
        let session = settings.calendar.session_at(time);
        self.session = Some(session);
        self.newest = None;
        self.anchored[0] = AnchoredVwap::new(settings, session.period);
        self.anchored.iter_mut().for_each(|anchored| anchored.newest = None);
        for rolling in &mut self.rolling {
            if let Rolling::Bars(window, _) = rolling {
                window.align();
            }
        }
    }

    /// One entry for each of [`VwapSettings::indicators`]. An indicator has a value only once
    /// it holds a bar of the current session.
    #[inline]
    pub fn values(&self) -> impl Iterator<Item = Option<IndicatorValue>> {
        let session_end = self.anchored[0].period.end;
        let anchored = self.anchored.iter().map(move |anchored| {
            let Vwap { vwap, sigma } = anchored.vwap.value()?;
            Some(IndicatorValue {
                vwap,
                sigma,
                newest: anchored.newest?,
                covers: Period {
                    start: anchored.period.start,
                    end: anchored.period.end.min(session_end),
                },
                outliers: anchored.outliers,
                overrides: 0,
                is_estimated: anchored.is_estimated,
                is_mean_close: false,
            })
        });
        let rolling = self.rolling.iter().map(move |rolling| {
            let (rolling, start) = match rolling {
                Rolling::Bars(window, bars) => {
                    (window.value()?, *self.recent.get(self.recent.len().checked_sub(*bars)?)?)
                }
                Rolling::Time(window) => window.value()?,
            };
            Some(IndicatorValue {
                vwap: rolling.value.vwap,
                sigma: rolling.value.sigma,
                newest: self.newest?,
                covers: Period { start, end: session_end },
                outliers: self.outliers.iter().filter(|outlier| **outlier >= start).count() as u32,
                overrides: 0,
                is_estimated: self.last_estimate >= start,
                is_mean_close: rolling.is_mean_close,
            })
        });
        anchored.chain(rolling)
    }
}
