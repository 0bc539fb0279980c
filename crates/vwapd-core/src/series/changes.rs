//! What has been learnt of a symbol beyond what is stored.

use std::collections::BTreeMap;

use super::Series;
use crate::market::{Candle, Minute, MinuteSet, Source, Span};

#[derive(Clone, Debug, Default)]
pub struct SeriesChanges {
    pub bars: BTreeMap<Minute, (Candle, Source)>,
    /// Minutes whose stored bar the venue no longer has. They are among the quiet ones.
    pub withdrawn: MinuteSet,
    pub quiet: MinuteSet,
    /// Minutes that are missing whatever is stored for them.
    pub doubted: MinuteSet,
    /// Minutes that were known before, and were wrong.
    pub revised: MinuteSet,
}

impl SeriesChanges {
    /// Takes a bar unless it tells nothing new. The lack of a quote volume is no news.
    pub fn offer(&mut self, stored: &Series, candle: Candle, source: Source) {
        let minute = candle.minute();
        if let Some((old, _)) = stored.bar(minute)
            && (candle == *old || candle == Candle { quote_volume: None, ..*old })
        {
            return;
        }
        if stored.known().contains(minute) {
            self.revised.insert(Span::single(minute));
        }
        self.bars.insert(minute, (candle, source));
    }

    /// Takes a bar that is stored already as one from a file, which ends a daemon's doubt of it.
    pub fn vouch(&mut self, stored: &Series, minute: Minute) {
        if let Some(&(candle, Source::Websocket | Source::Rest)) = stored.bar(minute) {
            self.bars.entry(minute).or_insert((candle, Source::File));
        }
    }

    /// Records that these minutes had no bar, although some may be stored.
    pub fn confirm_quiet(&mut self, stored: &Series, minutes: &MinuteSet) {
        let withdrawn = minutes.intersect(&stored.minutes_with_bars());
        self.quiet.insert_all(&minutes.without(stored.known()));
        for set in [&mut self.quiet, &mut self.withdrawn, &mut self.revised] {
            set.insert_all(&withdrawn);
        }
    }

    /// Applies the part that lies in `span`.
    pub fn apply_to(&self, series: &mut Series, span: Span) {
        series.put(self.bars.range(span.start..span.end.max(span.start)).map(|(_, bar)| *bar));
        series.withdraw(&self.withdrawn);
        series.mark_known(&self.quiet.within(span));
        series.doubt(&self.doubted);
    }

    pub fn append(&mut self, later: Self) {
        self.bars.extend(later.bars);
        self.withdrawn.insert_all(&later.withdrawn);
        self.quiet.insert_all(&later.quiet);
        self.doubted.insert_all(&later.doubted);
        self.revised.insert_all(&later.revised);
    }

    /// From the first minute that has a new bar or is newly quiet to the last.
    pub fn bounds(&self) -> Option<Span> {
        let quiet = self.quiet.bounds().into_iter().flat_map(|span| [span.start, span.last()]);
        let minutes = self.bars.keys().copied().chain(quiet);
        Some(Span::new(minutes.clone().min()?, minutes.max()? + 1))
    }
}

/// What a daemon knows of a symbol's minutes that the store does not.
#[derive(Clone, Debug)]
pub struct LiveCoverage {
    /// Taken to be quiet, until REST has been asked.
    pub presumed: MinuteSet,
    /// Missing, whatever is stored.
    pub doubted: MinuteSet,
    /// Every minute before this, or before a later bar, should be known.
    pub due: Minute,
    /// Minutes after the newest bar of a halted symbol, which REST has not been asked about yet.
    pub halt: Span,
    /// Whether the venue has ever sent a bar. Until it has, its silence may be a fault.
    pub has_bars: bool,
}

impl LiveCoverage {
    /// What a reader lays over the stored series.
    pub fn changes(&self) -> SeriesChanges {
        let quiet = if self.has_bars { self.presumed.clone() } else { MinuteSet::default() };
        SeriesChanges { quiet, doubted: self.doubted.clone(), ..SeriesChanges::default() }
    }
}
