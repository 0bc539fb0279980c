//! The columns of a bar's time.

use anyhow::Result;

use super::Columns;
use crate::files::numbers::is_number;
use crate::files::stamps::{self, DAY_MILLIS, Written};

const TIMES: &[&str] = &["t", "ts", "tsevent", "unix", "epoch", "windowstart", "start", "day"];
/// Parts of the names of times that are not the bar's.
const OTHER_TIMES: &[&str] = &["update", "creat", "fetch", "insert", "expir", "recv", "download"];

impl Columns<'_> {
    /// The column of the stamp, or those of the date and of the time of day.
    pub fn time(&self) -> Result<(usize, Option<usize>)> {
        let date = self.chosen("date", &self.choices.date_column)?;
        let time = self.chosen("time", &self.choices.time_column)?;
        if let Some(time) = time.filter(|&time| date.is_none() && !self.is_time_of_day(time)) {
            return Ok((time, None));
        }
        let is_free = date.is_none() && time.is_none();
        let candidates = self.time_candidates();
        let first =
            |test: &dyn Fn(usize) -> bool| candidates.iter().copied().find(|&index| test(index));
        let first_holding =
            |test: fn(Written) -> bool| first(&|index| self.holds_stamps(index, test));
        let instant = first_holding(|stamp| matches!(stamp, Written::Instant(_)));
        let local = first_holding(|stamp| matches!(stamp, Written::Local(_)));
        let date = date.or_else(|| first_holding(is_midnight));
        let time = time.or_else(|| first(&|index| self.is_time_of_day(index)));

        // A column that holds no time is passed on all the same, so that its first cell is reported.
        match (instant, date, time, local) {
            (Some(instant), ..) if is_free => Ok((instant, None)),
            (_, Some(date), Some(time), _) => Ok((date, Some(time))),
            (.., Some(local)) if is_free => Ok((local, None)),
            (_, Some(date), None, _) => {
                Ok((date, first(&|index| index != date && self.names[index] == "time")))
            }
            (_, None, Some(time), _) if !self.table.column_is(time, is_number) => {
                let date = first(&|index| self.names[index].contains("date"));
                Ok((date.ok_or_else(|| self.missing("date"))?, Some(time)))
            }
            _ => Ok((
                first(&|index| self.is_timely(index)).ok_or_else(|| self.missing("time"))?,
                None,
            )),
        }
    }

    pub fn is_close_time(&self, index: usize) -> bool {
        let name = &self.names[index];
        name.contains("close") || name.starts_with("end") || name.ends_with("end")
    }

    /// A number counts as a time only by its name. A written date counts under any name, if none is named so.
    fn time_candidates(&self) -> Vec<usize> {
        let all = 0..self.names.len();
        let is_likely = |index: usize| self.is_timely(index) && !self.is_close_time(index);
        let has_likely =
            all.clone().any(|index| is_likely(index) && self.holds_stamps(index, |_| true));
        let is_text = |index: usize| !self.table.column_is(index, is_number);
        let is_candidate = |&index: &usize| match has_likely {
            true => is_likely(index) || is_text(index) && self.is_time_of_day(index),
            false => self.is_timely(index) || is_text(index),
        };
        all.filter(is_candidate).collect()
    }

    fn is_timely(&self, index: usize) -> bool {
        let name = self.names[index].as_str();
        (name.contains("time") || name.contains("date") || TIMES.contains(&name))
            && !OTHER_TIMES.iter().any(|part| name.contains(part))
    }

    fn holds_stamps(&self, index: usize, test: fn(Written) -> bool) -> bool {
        self.table.column_is(index, |cell| stamps::parse_loosely(cell).is_some_and(test))
    }

    fn is_time_of_day(&self, index: usize) -> bool {
        self.table.column_is(index, stamps::is_time_of_day)
    }
}

fn is_midnight(stamp: Written) -> bool {
    matches!(stamp, Written::Day(at) | Written::Local(at) if at % DAY_MILLIS == 0)
}
