//! A file's bars, checked before any is stored.

use anyhow::{Result, bail};

use crate::files::{CandleFile, Survey};
use crate::market::{AnomalyCheck, Candle, Minute};

const BARS_PER_COMMIT: usize = 5000;

/// A file whose every bar has been checked.
pub struct Import {
    file: CandleFile,
    survey: Survey,
    pub screen: Screen,
    pub bars: u64,
    pub notes: Vec<String>,
}

/// What a file's bars must pass.
#[derive(Clone, Copy)]
pub struct Screen {
    pub anomaly: AnomalyCheck,
    pub skips_anomalies: bool,
    /// The user vouches that these are 1-minute bars, however far apart.
    pub is_minute_bars: bool,
    /// The first minute that has not finished.
    pub now: Minute,
}

impl Import {
    /// Reads the whole file, so that nothing is stored from one that is bad.
    pub fn check(file: CandleFile, screen: Screen) -> Result<Self> {
        let survey = file.survey()?;
        let mut import = Self { file, survey, screen, bars: 0, notes: vec![] };
        let (mut bars, mut last, mut shortest_step) = (0, None, i64::MAX);
        import.notes = import.read(&mut |chunk| {
            for minute in chunk.iter().map(Candle::minute) {
                shortest_step = last
                    .replace(minute)
                    .map_or(shortest_step, |last| shortest_step.min(minute - last));
            }
            bars += chunk.len() as u64;
            Ok(())
        })?;
        if bars > 1 && shortest_step > 1 && !screen.is_minute_bars {
            bail!(
                "the bars are at least {shortest_step} minutes apart, but the database holds 1-minute bars; \
                 if that is what they are, say --interval 1m"
            );
        }
        Ok(Self { bars, ..import })
    }

    /// Passes on the good bars in chunks, oldest first.
    pub fn read(&self, take: &mut dyn FnMut(Vec<Candle>) -> Result<()>) -> Result<Vec<String>> {
        let Screen { anomaly, skips_anomalies, now, .. } = self.screen;
        let (mut series, mut judged, mut skipped) = (Vec::<Candle>::new(), 0, 0);
        // Each bar is judged with its neighbours, so the ends of a chunk stay for the next.
        let mut judge = |series: &mut Vec<Candle>, held_back: usize| {
            let (end, mut good) = (series.len() - held_back, vec![]);
            for index in judged..end {
                match anomaly.check_in(series, index) {
                    Ok(()) => good.push(series[index]),
                    Err(_) if skips_anomalies => skipped += 1,
                    Err(error) => bail!(
                        "the bar of {}: {error} (--skip-bad-rows leaves it out)",
                        series[index].time
                    ),
                }
            }
            judged = anomaly.reach().min(end);
            series.drain(..end - judged);
            take(good)
        };
        let mut notes = self.file.read(&self.survey, &mut |_, candle| {
            if candle.minute().start() != candle.time {
                bail!("the bar of {} does not open on the minute, but the database holds 1-minute bars (see --stamp)", candle.time);
            }
            if candle.minute() >= now {
                bail!("the bar of {} has not closed yet (see --input-timezone)", candle.time);
            }
            series.push(*candle);
            if series.len() < BARS_PER_COMMIT { Ok(()) } else { judge(&mut series, anomaly.reach()) }
        })?;
        judge(&mut series, 0)?;
        if skipped > 0 {
            notes.push(format!("bars with an anomalous price skipped: {skipped}"));
        }
        Ok(notes)
    }
}
