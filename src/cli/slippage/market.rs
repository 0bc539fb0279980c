//! The market's bars of one symbol, from the database or from a file.

use anyhow::Result;
use vwapd_core::indicator::VwapSettings;
use vwapd_core::market::{Minute, MinuteSet, Source, Span, Symbol};
use vwapd_core::series::{Doubt, Series, SpanEvaluation, SpanValue};
use vwapd_core::vwap::Calendar;

use crate::history::Import;
use crate::query::{Present, SpanEnd, SpanReader};
use crate::store::Store;

pub enum MarketData<'a> {
    /// With the stored name.
    Stored(&'a dyn Store, Symbol),
    File(Series),
}

impl MarketData<'_> {
    /// Keeps the bars of the `wanted` minutes. With `has_every_bar`, the other minutes from the file's
    /// first session to its last are quiet.
    pub fn of_file(
        file: &Import,
        wanted: &MinuteSet,
        calendar: &Calendar,
        has_every_bar: bool,
    ) -> Result<Self> {
        let mut bars = vec![];
        let mut ends = None;
        file.read(&mut |chunk| {
            for bar in chunk {
                ends = Some((ends.map_or(bar.time, |(first, _)| first), bar.time));
                bars.extend(wanted.contains(bar.minute()).then_some((bar, Source::File)));
            }
            Ok(())
        })?;
        let quiet = ends.filter(|_| has_every_bar).map(|(first, last)| {
            Span::new(calendar.session_at(first).span().start, calendar.session_at(last).span().end)
        });
        Ok(Self::File(Series::new(bars, quiet.into_iter().collect(), MinuteSet::default())))
    }

    /// With [`SpanEnd::Present`], the span ends at `now` at the latest.
    pub async fn value(
        &self,
        vwap: &VwapSettings,
        (span, end): (Span, SpanEnd),
        now: Minute,
        present: &Present,
    ) -> Result<SpanValue> {
        match self {
            Self::Stored(store, symbol) => {
                let reader = SpanReader::open(*store, symbol, vwap, (span, end), present).await?;
                Ok(reader.finish(*store).await?)
            }
            Self::File(series) => {
                let mut evaluation = SpanEvaluation::new(vwap, span.start);
                let end = if end == SpanEnd::Present { span.end.min(now) } else { span.end };
                let bars = series.bars(span).to_vec();
                let known = series.known().within(span);
                evaluation.advance(Series::new(bars, known, MinuteSet::default()), end, |_, _| ());
                Ok(evaluation.value(Doubt::None))
            }
        }
    }
}
