//! One symbol's VWAPs over runs of bars that come as columns.
//!
//! It gives the values of `indicator::Calculator` several times as fast, because each VWAP takes a
//! whole run in one loop. Both drive the same states, and the tests of `vwapd-files` compare their bits.

use std::num::NonZeroUsize;

use super::rolling::RollingAverage;
use super::{
    AnchorKind, BandMethod, Calendar, Columns, CumulativeVwap, InvalidColumns, Period, Price,
};
use crate::market::Time;

const OVER: Period =
    Period { start: Time::from_millis(i64::MIN), end: Time::from_millis(i64::MIN) };

pub struct RunCalculator {
    calendar: Calendar,
    price: Price,
    /// The session's, then the anchors'.
    anchored: Vec<AnchoredRun>,
    rolling: Vec<RollingAverage>,
    bars_in_session: u32,
    prices: Vec<f64>,
    values: RunValues,
}

/// One value for each bar of a run. NaN stands for none, as outside an anchor's hours.
#[derive(Clone)]
pub struct RunValues {
    /// For the session, each anchor and each window.
    pub vwaps: Vec<Vec<f64>>,
    /// For the session and each anchor.
    pub sigmas: Vec<Vec<f64>>,
    pub bars_in_day: Vec<u32>,
}

struct AnchoredRun {
    /// `None` for the session.
    kind: Option<AnchorKind>,
    period: Period,
    state: CumulativeVwap,
}

impl RunCalculator {
    pub fn new(
        calendar: &Calendar,
        bands: BandMethod,
        price: Price,
        anchors: impl IntoIterator<Item = AnchorKind>,
        windows: &[NonZeroUsize],
    ) -> Self {
        let kinds = [None].into_iter().chain(anchors.into_iter().map(Some));
        let anchored = Vec::from_iter(kinds.map(|kind| AnchoredRun {
            kind,
            period: OVER,
            state: CumulativeVwap::new(bands),
        }));
        let values = RunValues {
            vwaps: vec![vec![]; anchored.len() + windows.len()],
            sigmas: vec![vec![]; anchored.len()],
            bars_in_day: vec![],
        };
        let rolling = windows.iter().copied().map(RollingAverage::new).collect();
        Self {
            calendar: calendar.clone(),
            price,
            anchored,
            rolling,
            bars_in_session: 0,
            prices: vec![],
            values,
        }
    }

    /// Adds bars that are each later than all before. `times` has one for each.
    pub fn push(&mut self, times: &[Time], bars: &Columns) -> Result<&RunValues, InvalidColumns> {
        bars.check_length("time", times.len())?;
        let [closes, volumes] = bars.read(0..times.len(), self.price, &mut self.prices)?;
        let RunValues { vwaps, sigmas, bars_in_day } = &mut self.values;
        vwaps.iter_mut().chain(&mut *sigmas).for_each(|column| column.resize(times.len(), 0.0));
        bars_in_day.clear();
        let mut first = 0;
        while let Some(&time) = times.get(first) {
            if time >= self.anchored[0].period.end {
                self.bars_in_session = 0;
                self.rolling.iter_mut().for_each(RollingAverage::align);
            }
            // The rows up to the next start or end of any period.
            let changes = self.anchored.iter_mut().map(|it| it.advance(&self.calendar, time));
            let change = changes.min().unwrap_or(time);
            let rows = first..times.partition_point(|&time| time < change).max(first + 1);
            let columns = [&self.prices[..], volumes, closes].map(|column| &column[rows.clone()]);

            let mut vwaps = vwaps.iter_mut().map(|column| &mut column[rows.clone()]);
            for ((anchored, sigmas), vwaps) in
                self.anchored.iter_mut().zip(&mut *sigmas).zip(&mut vwaps)
            {
                let sigmas = &mut sigmas[rows.clone()];
                if anchored.period.contains(time) {
                    anchored.state.add_run([columns[0], columns[1]], vwaps, sigmas);
                } else {
                    vwaps.fill(f64::NAN);
                    sigmas.fill(f64::NAN);
                }
            }
            self.rolling
                .iter_mut()
                .zip(vwaps)
                .for_each(|(window, vwaps)| window.add_run(columns, vwaps));
            let before = self.bars_in_session;
            self.bars_in_session = before.saturating_add(rows.len() as u32);
            bars_in_day.extend((0..rows.len() as u32).map(|row| before.saturating_add(row + 1)));
            first = rows.end;
        }
        Ok(&self.values)
    }
}

impl AnchoredRun {
    /// Moves on to the period of `time`, or else the next one, and tells when that starts or ends.
    fn advance(&mut self, calendar: &Calendar, time: Time) -> Time {
        if time >= self.period.end {
            self.state.reset();
            self.period = match self.kind {
                Some(kind) => kind.period_from(calendar, time),
                None => calendar.session_at(time).period,
            };
        }
        if time < self.period.start { self.period.start } else { self.period.end }
    }
}
