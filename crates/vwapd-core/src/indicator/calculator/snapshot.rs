//! A calculator's state as plain numbers, from which it goes on to the bit.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{AnchoredVwap, Calculator, Newest, Rolling};
use crate::indicator::VwapSettings;
use crate::market::{Source, Time};
use crate::vwap::{Period, TimedSnapshot, WindowSnapshot};

/// Times are in milliseconds. It holds nothing that the settings tell.
#[derive(Serialize, Deserialize)]
pub struct CalculatorSnapshot {
    newest: Option<NewestSnapshot>,
    anchored: Vec<AnchoredSnapshot>,
    rolling: Vec<RollingSnapshot>,
    recent: Vec<i64>,
    outliers: Vec<i64>,
    last_estimate: i64,
    previous_close: Option<(i64, f64, u32)>,
}

type NewestSnapshot = (i64, f64, Source, u32);
type AnchoredSnapshot = ([i64; 2], [f64; 4], Option<NewestSnapshot>, u32, bool);

#[derive(Serialize, Deserialize)]
enum RollingSnapshot {
    Bars(WindowSnapshot),
    Time(TimedSnapshot),
}

impl Newest {
    const fn snapshot(self) -> NewestSnapshot {
        (self.time.millis(), self.close, self.source, self.bars_in_day)
    }

    const fn restored((time, close, source, bars_in_day): NewestSnapshot) -> Self {
        Self { time: Time::from_millis(time), close, source, bars_in_day }
    }
}

impl AnchoredVwap {
    fn snapshot(&self) -> AnchoredSnapshot {
        let period = [self.period.start, self.period.end].map(Time::millis);
        let newest = self.newest.map(Newest::snapshot);
        (period, self.vwap.snapshot(), newest, self.outliers, self.is_estimated)
    }

    /// `period_at` gives the period of a time. It may have changed with a time zone's rules.
    fn restore(
        &mut self,
        (period, numbers, newest, outliers, is_estimated): AnchoredSnapshot,
        period_at: impl FnOnce(Time) -> Period,
    ) -> Option<()> {
        let [start, end] = period.map(Time::from_millis);
        let period = Period { start, end };
        (period == self.period || start.is_in_calendar() && period == period_at(start))
            .then_some(())?;
        self.vwap.restore(numbers);
        let newest = newest.map(Newest::restored);
        *self = Self { vwap: self.vwap, period, newest, outliers, is_estimated };
        Some(())
    }
}

impl Calculator {
    pub fn snapshot(&self) -> CalculatorSnapshot {
        let rolling = |rolling: &Rolling| match rolling {
            Rolling::Bars(window, _) => RollingSnapshot::Bars(window.snapshot()),
            Rolling::Time(window) => RollingSnapshot::Time(window.snapshot()),
        };
        CalculatorSnapshot {
            newest: self.newest.map(Newest::snapshot),
            anchored: self.anchored.iter().map(AnchoredVwap::snapshot).collect(),
            rolling: self.rolling.iter().map(rolling).collect(),
            recent: self.recent.iter().map(|time| time.millis()).collect(),
            outliers: self.outliers.iter().map(|time| time.millis()).collect(),
            last_estimate: self.last_estimate.millis(),
            previous_close: self
                .previous_close
                .map(|(start, vwap, outliers)| (start.millis(), vwap, outliers)),
        }
    }

    /// `None` if the snapshot has other indicators or periods than these settings.
    pub fn restored(settings: &Arc<VwapSettings>, snapshot: CalculatorSnapshot) -> Option<Self> {
        let CalculatorSnapshot {
            newest,
            anchored,
            rolling,
            recent,
            outliers,
            last_estimate,
            previous_close,
        } = snapshot;
        let mut own = Self::new(settings.clone());
        let calendar = &settings.calendar;
        if (anchored.len(), rolling.len()) != (own.anchored.len(), own.rolling.len()) {
            return None;
        }
        let kinds = [None].into_iter().chain(settings.anchors.iter().map(|it| Some(it.kind)));
        for ((anchored, snapshot), kind) in own.anchored.iter_mut().zip(anchored).zip(kinds) {
            anchored.restore(snapshot, |time| match kind {
                Some(kind) => kind.period_from(calendar, time),
                None => own.session.insert(calendar.session_at(time)).period,
            })?;
        }
        for pair in own.rolling.iter_mut().zip(rolling) {
            match pair {
                (Rolling::Bars(window, _), RollingSnapshot::Bars(it)) => window.restore(it),
                (Rolling::Time(window), RollingSnapshot::Time(it)) => window.restore(it),
                _ => return None,
            }
        }
        own.newest = newest.map(Newest::restored);
        own.recent = recent.into_iter().map(Time::from_millis).collect();
        own.outliers = outliers.into_iter().map(Time::from_millis).collect();
        own.last_estimate = Time::from_millis(last_estimate);
        own.previous_close = previous_close
            .map(|(start, vwap, outliers)| (Time::from_millis(start), vwap, outliers));
        own.previous_close.is_none_or(|(start, ..)| start.is_in_calendar()).then_some(own)
    }
}
