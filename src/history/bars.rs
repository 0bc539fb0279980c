//! What is known of one symbol's minutes, and changes to it. Pure.

use std::collections::BTreeMap;

use crate::market::{Candle, Minute, MinuteSet, Source, Span};

#[derive(Debug, Default)]
pub struct StoredBars {
    pub bars: BTreeMap<Minute, (Candle, Source)>,
    /// Minutes that have a bar, or are known to have had none.
    pub known: MinuteSet,
}

impl StoredBars {
    pub fn candles(&self, span: Span) -> impl Iterator<Item = &(Candle, Source)> {
        self.bars.range(span.start..span.end.max(span.start)).map(|(_, bar)| bar)
    }

    pub fn apply(&mut self, changes: &BarChanges, span: Span) {
        for (&minute, &bar) in changes.bars.range(span.start..span.end.max(span.start)) {
            self.bars.insert(minute, bar);
            self.known.insert(Span::single(minute));
        }
        for minute in &changes.withdrawn {
            self.bars.remove(minute);
        }
        self.known.insert_all(&changes.quiet.within(span));
    }
}

#[derive(Debug, Default)]
pub struct BarChanges {
    pub bars: BTreeMap<Minute, (Candle, Source)>,
    pub withdrawn: Vec<Minute>,
    pub quiet: MinuteSet,
    /// Minutes that were known before, and were wrong.
    pub revised: MinuteSet,
}

impl BarChanges {
    /// Takes a bar unless it tells nothing new. The lack of a quote volume is no news.
    pub fn offer(&mut self, held: &StoredBars, candle: Candle, source: Source) {
        let minute = candle.minute();
        if let Some((old, _)) = held.bars.get(&minute)
            && (candle == *old
                || old.quote_volume.is_some_and(|quote| {
                    candle.quote_volume.is_none() && candle.with_quote_volume(quote) == *old
                }))
        {
            return;
        }
        if held.known.contains(minute) {
            self.revised.insert(Span::single(minute));
        }
        self.bars.insert(minute, (candle, source));
    }

    pub fn withdraw(&mut self, minute: Minute) {
        self.withdrawn.push(minute);
        self.quiet.insert(Span::single(minute));
        self.revised.insert(Span::single(minute));
    }

    /// Records that those of these minutes which are not known by now had no bar.
    pub fn confirm_quiet(&mut self, held: &StoredBars, mut minutes: MinuteSet) {
        minutes.remove_all(&held.known);
        self.bars.keys().for_each(|&minute| minutes.remove(Span::single(minute)));
        self.quiet.insert_all(&minutes);
    }

    pub fn append(&mut self, other: Self) {
        self.bars.extend(other.bars);
        self.withdrawn.extend(other.withdrawn);
        self.quiet.insert_all(&other.quiet);
        self.revised.insert_all(&other.revised);
    }

    /// From the first minute changed to the last.
    pub fn bounds(&self) -> Option<Span> {
        let quiet = self.quiet.bounds().into_iter().flat_map(|span| [span.start, span.last()]);
        let minutes = self.bars.keys().copied().chain(quiet);
        Some(Span::new(minutes.clone().min()?, minutes.max()? + 1))
    }
}

pub fn count_minutes(minutes: &MinuteSet) -> i64 {
    minutes.spans().iter().map(|span| span.len()).sum()
}
