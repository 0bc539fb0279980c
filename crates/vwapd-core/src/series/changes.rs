//! This file holds what has been learnt about a symbol beyond what the database stores:
//! [`SeriesChanges`] from a reply or a file, and [`LiveCoverage`] from a running daemon.

use std::collections::BTreeMap;

use super::Series;
use crate::market::{Candle, Minute, MinuteSet, Source, Span};

/// The differences between a symbol's stored [`Series`] and what has been learnt since.
#[derive(Clone, Debug, Default)]
pub struct SeriesChanges {
    /// The bars to add. Each replaces any stored bar of its minute.
    pub bars: BTreeMap<Minute, (Candle, Source)>,
    /// The minutes whose stored bar the venue does not have any more. They are also in `quiet`.
    pub withdrawn: MinuteSet,
    /// The minutes to mark as quiet.
    pub quiet: MinuteSet,
    /// The minutes that count as missing, whatever is stored for them.
    pub doubted: MinuteSet,
    /// The minutes that were already known but turned out to be wrong: a bar has changed, has been
    /// withdrawn, or has appeared in a quiet minute.
    pub revised: MinuteSet,
    /// The minutes among `revised` that were quiet and have got a bar.
    pub formerly_quiet: MinuteSet,
    /// The minutes that were missing from the store where the new bars and quiet minutes were
    /// sought. Some of them may still be missing.
    pub sought: MinuteSet,
    /// The bars for overridden minutes, with `None` for a minute that has turned out to be quiet.
    /// They count only once the override is removed.
    pub behind_overrides: BTreeMap<Minute, Option<(Candle, Source)>>,
}

impl SeriesChanges {
    /// Records a bar that is new or differs from the stored bar of its minute. A bar that differs
    /// only in lacking the quote volume is skipped, so the stored quote volume is kept.
    pub fn offer(&mut self, stored: &Series, candle: Candle, source: Source) {
        let minute = candle.minute();
        if stored.overridden().contains(minute) {
            self.behind_overrides.insert(minute, Some((candle, source)));
            return;
        }
        if let Some((old, _)) = stored.bar(minute)
            && (candle == *old || candle == Candle { quote_volume: None, ..*old })
        {
            return;
        }
        if stored.known().contains(minute) {
            self.revised.insert(Span::single(minute));
            if stored.bar(minute).is_none() {
                self.formerly_quiet.insert(Span::single(minute));
            }
        }
        self.bars.insert(minute, (candle, source));
    }

    /// Records the stored bar of `minute` again with a file as its source, if the bar came from the
    /// stream or from REST. A daemon trusts an imported bar, so this ends its doubt of the minute.
    pub fn vouch(&mut self, stored: &Series, minute: Minute) {
        if let Some(&(candle, Source::Websocket | Source::Rest)) = stored.bar(minute) {
            self.bars.entry(minute).or_insert((candle, Source::File));
        }
    }

    /// Records that `minutes` had no bar. Any bar that is stored for one of them is withdrawn.
    pub fn confirm_quiet(&mut self, stored: &Series, minutes: &MinuteSet) {
        let overridden = minutes.intersect(stored.overridden());
        self.behind_overrides.extend(overridden.minutes().map(|minute| (minute, None)));
        let minutes = minutes.without(&overridden);
        let withdrawn = minutes.intersect(&stored.minutes_with_bars());
        self.quiet.insert_all(&minutes.without(stored.known()));
        for set in [&mut self.quiet, &mut self.withdrawn, &mut self.revised] {
            set.insert_all(&withdrawn);
        }
    }

    /// Applies the changes to `series`. New bars and quiet minutes are applied only within `span`,
    /// but withdrawn and doubted minutes are applied wherever they lie.
    pub fn apply_to(&self, series: &mut Series, span: Span) {
        series.put(self.bars.range(span.start..span.end.max(span.start)).map(|(_, bar)| *bar));
        series.withdraw(&self.withdrawn);
        series.mark_known(&self.quiet.within(span));
        series.doubt(&self.doubted.without(series.overridden()));
    }

    /// Adds the changes of `later`. If both have a bar for a minute, the bar of `later` is kept.
    pub fn append(&mut self, later: Self) {
        self.bars.extend(later.bars);
        self.behind_overrides.extend(later.behind_overrides);
        self.withdrawn.insert_all(&later.withdrawn);
        self.quiet.insert_all(&later.quiet);
        self.doubted.insert_all(&later.doubted);
        self.revised.insert_all(&later.revised);
        self.sought.insert_all(&later.sought);
        self.formerly_quiet.insert_all(&later.formerly_quiet);
    }

    /// Returns the shortest span that holds every new bar and every newly quiet minute, or `None`
    /// if there are neither.
    pub fn bounds(&self) -> Option<Span> {
        let quiet = self.quiet.bounds().into_iter().flat_map(|span| [span.start, span.last()]);
        let minutes = self.bars.keys().copied().chain(quiet);
        Some(Span::new(minutes.clone().min()?, minutes.max()? + 1))
    }
}

/// What a running daemon knows about a symbol's minutes beyond what the database stores. A reader
/// needs it to reach the same verdict on completeness as the daemon's rows.
#[derive(Clone, Debug)]
pub struct LiveCoverage {
    /// The *presumed* minutes, which the daemon treats as quiet although REST has not proved it.
    /// Either a live subscription sent no bar, on a venue that omits minutes without trades, or
    /// REST has no bar for the minute and has not served a later bar, as in a halt. The daemon
    /// checks them with REST later, and stores them as quiet only once REST confirms them.
    pub presumed: MinuteSet,
    /// The *doubted* minutes, which count as missing whatever is stored for them. The daemon doubts
    /// a minute if its bar was anomalous, invalid or provisional, or if the stream may have missed
    /// a part or a correction of the bar.
    pub doubted: MinuteSet,
    /// The first minute that is not *due* yet. A minute is due once its bar should have arrived,
    /// and from then on a value is incomplete while the minute is missing. A minute that lies
    /// before one of the symbol's bars is due as well, even if it is not before this field.
    pub due: Minute,
    /// The minutes of the symbol's current *halt*, or an empty span if there is none. A symbol is
    /// halted if REST has had no recent bars for it, and either its subscription is silent or the
    /// venue lists it as not trading. The span runs from the minute after the newest bar up to the
    /// first minute that would not be due without the halt. No bar is expected in it, even in the
    /// minutes that have not been requested from REST yet.
    pub halt: Span,
    /// Whether the daemon has seen any bar of the symbol. Until it has, the venue's silence may be
    /// a fault.
    pub has_bars: bool,
}

impl LiveCoverage {
    /// Returns the changes that a reader applies to the stored series. Doubted minutes become
    /// missing. Presumed minutes become quiet, but only if the symbol has had a bar.
    pub fn changes(&self) -> SeriesChanges {
        let quiet = if self.has_bars { self.presumed.clone() } else { MinuteSet::default() };
        SeriesChanges { quiet, doubted: self.doubted.clone(), ..SeriesChanges::default() }
    }
}
