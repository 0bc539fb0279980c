//! What is calculated for each symbol of a feed.

use std::num::NonZeroUsize;
use std::sync::Arc;

use crate::market::{Minute, Time};
use crate::vwap::{Anchor, AnchorKind, BandMethod, Calendar, Price, WindowLength};

/// The `indicator_type` of the session's VWAP.
pub const SESSION_INDICATOR: &str = "vwap";

/// The settings that decide a value. Equal settings and equal bars give equal rows, to the bit.
#[derive(Clone, Debug, PartialEq)]
pub struct VwapSettings {
    pub calendar: Calendar,
    pub bands: BandMethod,
    /// Band multipliers beyond 1 and 2.
    pub extra_bands: Vec<f64>,
    pub price: Price,
    pub rolling: Vec<WindowLength>,
    pub anchors: Vec<Anchor>,
}

impl Default for VwapSettings {
    fn default() -> Self {
        Self {
            calendar: Calendar::default(),
            bands: BandMethod::default(),
            extra_bands: vec![],
            price: Price::default(),
            rolling: NonZeroUsize::new(5).map(WindowLength::Bars).into_iter().collect(),
            anchors: vec![],
        }
    }
}

/// An anchor of one symbol, which the database keeps.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct SavedAnchor {
    pub name: String,
    pub since: Minute,
}

impl SavedAnchor {
    /// Returns the anchor of a stored row, from the row's type and the `since` of its metadata.
    pub fn of_row(indicator_type: &str, since: &str) -> Option<Self> {
        let name = indicator_type.strip_prefix("vwap_")?.to_owned();
        Some(Self { name, since: Minute::containing(Time::from_jiff(since.parse().ok()?)) })
    }
}

/// How many minutes to look back for this many bars. Each is tried if the one before held too few;
/// the last spans a long weekend.
pub const fn warm_up_lookbacks(bars: usize) -> [i64; 3] {
    let bars = bars as i64;
    [bars, 4 * bars + 6 * 60, 4 * bars + 7 * 24 * 60]
}

/// One `indicator_type` of a feed, with what all of its rows share.
#[derive(Debug, PartialEq)]
pub struct Indicator {
    /// `vwap`, `vwap_NAME` or `rolling_vwap_N`.
    pub name: String,
    pub kind: IndicatorKind,
    pub venue: String,
    pub band_method: BandMethod,
    pub price: Price,
    pub bands: Vec<Band>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum IndicatorKind {
    /// Since the start of the daily session.
    Session,
    /// Since a named anchor.
    Anchor(AnchorKind),
    /// Over the last bars or minutes.
    Rolling(WindowLength),
}

impl Indicator {
    /// The saved anchor that it is, if any.
    pub fn saved(&self) -> Option<SavedAnchor> {
        let IndicatorKind::Anchor(AnchorKind::Saved(since)) = self.kind else { return None };
        let name = self.name.strip_prefix("vwap_")?.to_owned();
        Some(SavedAnchor { name, since: Minute::containing(since) })
    }
}

/// A pair of bands and their keys in `value_data`.
#[derive(Clone, Debug, PartialEq)]
pub struct Band {
    pub multiplier: f64,
    pub upper_key: String,
    pub lower_key: String,
}

impl VwapSettings {
    /// The session VWAP, the anchors, then the rolling windows: the order of [`super::Calculator::values`].
    pub fn indicators(&self, venue: &str) -> Vec<Arc<Indicator>> {
        let indicator = |name, kind, band_method| {
            let venue = venue.to_owned();
            let bands = self.band_pairs();
            Arc::new(Indicator { name, kind, venue, band_method, price: self.price, bands })
        };
        let session = indicator(SESSION_INDICATOR.to_owned(), IndicatorKind::Session, self.bands);
        let anchors = self.anchors.iter().map(|anchor| {
            indicator(
                format!("vwap_{}", anchor.name),
                IndicatorKind::Anchor(anchor.kind),
                self.bands,
            )
        });
        let rolling = self.rolling.iter().map(|&n| {
            indicator(format!("rolling_vwap_{n}"), IndicatorKind::Rolling(n), BandMethod::Weighted)
        });
        [session].into_iter().chain(anchors).chain(rolling).collect()
    }

    /// Whether a saved anchor may have this name.
    pub fn check_saved(&self, name: &str) -> Result<(), String> {
        match self.anchors.iter().any(|anchor| anchor.name == name) {
            true => Err(format!("the config has an anchor named {name} already")),
            false => Ok(()),
        }
    }

    /// The same settings, with those of a symbol's saved anchors whose names are free.
    #[must_use]
    pub fn with_saved(&self, saved: &[SavedAnchor]) -> Self {
        let free = saved.iter().filter(|anchor| self.check_saved(&anchor.name).is_ok());
        let saved = free.map(|SavedAnchor { name, since }| Anchor {
            name: name.clone(),
            kind: AnchorKind::Saved(since.start()),
        });
        Self { anchors: self.anchors.iter().cloned().chain(saved).collect(), ..self.clone() }
    }

    /// 1σ, 2σ, then the extra bands.
    pub fn band_pairs(&self) -> Vec<Band> {
        let band = |&multiplier: &f64| Band {
            multiplier,
            upper_key: format!("vwap_upper_{multiplier}sd"),
            lower_key: format!("vwap_lower_{multiplier}sd"),
        };
        [1.0, 2.0].iter().chain(&self.extra_bands).map(band).collect()
    }

    /// The same sessions and price, with one rolling window and no anchors.
    #[must_use]
    pub fn only_window(&self, period: NonZeroUsize) -> Self {
        Self { rolling: vec![WindowLength::Bars(period)], anchors: vec![], ..self.clone() }
    }

    /// The lengths of the windows that count bars.
    pub fn bar_windows(&self) -> impl Iterator<Item = NonZeroUsize> {
        self.rolling.iter().filter_map(|length| length.bars())
    }

    /// The length of the longest window that counts bars.
    pub fn longest_window(&self) -> usize {
        self.bar_windows().max().map_or(0, NonZeroUsize::get)
    }

    /// The minutes of the longest window of time.
    pub fn longest_time_window(&self) -> i64 {
        self.rolling.iter().filter_map(|length| length.minutes()).max().unwrap_or(0)
    }

    /// How many minutes before a session to look for the bars that fill its first rolling windows.
    pub fn warm_up_lookbacks(&self) -> [i64; 3] {
        warm_up_lookbacks(self.longest_window().saturating_sub(1))
    }

    /// The oldest minute that the rows of the session starting at `session_start` depend on.
    pub fn oldest_needed(&self, session_start: Minute, lookback: i64) -> Minute {
        let period =
            |anchor: &Anchor| anchor.kind.period_from(&self.calendar, session_start.start());
        let anchors = self.anchors.iter().map(|anchor| period(anchor).span().start);
        anchors.fold(session_start - lookback.max(self.longest_time_window() - 1), Minute::min)
    }
}
