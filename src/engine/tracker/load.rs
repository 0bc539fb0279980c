//! Building a book from stored bars: at start, and whenever a folded minute changes.

use super::{Context, Phase, ReceivedBar, RecentBars, SymbolTracker};
use crate::market::{Candle, Minute, Source, Span};

impl SymbolTracker {
    /// Starts again from the session of `changed`, or from the oldest unfinished one. Its rows are in doubt meanwhile.
    pub fn rebuild(&mut self, cx: &mut Context, changed: Minute) {
        self.withdraw_rows(cx);
        let session = cx.settings.vwap.calendar.session_start(changed);
        self.resume = Some(self.resume.map_or(session, |resume| resume.min(session)));
        self.unload();
    }

    pub(super) fn unload(&mut self) {
        self.phase = Phase::Unloaded;
        self.generation = self.generation.wrapping_add(1);
        self.coverage.forget_stored();
    }

    /// Settles where to start, given the feed's first session and the stored progress. Returns the first minute to read.
    pub fn begin_load(
        &mut self,
        cx: &mut Context,
        first_session: Minute,
        stored: Option<Minute>,
    ) -> Minute {
        let vwap = &cx.settings.vwap;
        let wanted = self.resume.unwrap_or(first_session).min(stored.unwrap_or(Minute(i64::MAX)));
        let resume =
            vwap.calendar.session_start(wanted.clamp(cx.horizon.floor, cx.horizon.closed + 1));
        if stored != Some(resume) {
            cx.output.batch.resume.push((self.stored_name.clone(), resume));
        }
        self.resume = Some(resume);
        self.origin = vwap.origin(resume, vwap.warm_up_lookbacks()[self.lookback]);
        self.coverage.give_up_before(self.origin);
        self.bars = RecentBars::new(vwap, self.origin);
        self.is_warm = false;
        self.origin
    }

    pub fn recall_bar(&mut self, candle: Candle, source: Source) {
        let minute = candle.minute();
        // A stored bar that someone has spoilt is simply missing, and is fetched again.
        if minute >= self.bars.folded_until() && candle.validate_minute_bar().is_ok() {
            self.coverage.recall(Span::single(minute));
            self.seen_until = self.seen_until.max(minute + 1);
            self.bars.put(ReceivedBar { candle, source, is_provisional: false });
        }
    }

    pub fn recall_quiet(&mut self, span: Span) {
        self.coverage.recall(span);
    }

    /// All stored bars before `until` have been recalled; with `None`, all of them.
    pub fn recalled(&mut self, cx: &mut Context, until: Option<Minute>) {
        let generation = self.generation;
        if until.is_none() && generation == 0 {
            // An earlier process may have missed corrections from its last bar on.
            self.doubt_revisions(cx.settings, Span::new(self.seen_until - 1, self.seen_until));
        }
        let is_due = |bar: &mut ReceivedBar| until.is_none_or(|until| bar.candle.minute() < until);
        let due: Vec<ReceivedBar> = self.waiting.extract_if(.., is_due).collect();
        for bar in due {
            match bar.source {
                _ if self.generation != generation => self.waiting.push(bar),
                _ if bar.candle.minute() < self.origin.min(cx.horizon.floor) => {}
                Source::Websocket if bar.candle.minute() < cx.horizon.floor => {}
                Source::Websocket => self.judge(cx, bar),
                _ if bar.candle.minute() >= self.bars.folded_until() => self.accept(cx, bar),
                _ => {}
            }
        }
        if self.generation == generation {
            self.fold(cx, until.unwrap_or(cx.horizon.due));
            if until.is_none() {
                self.phase = Phase::Ready;
                self.waiting.shrink_to_fit();
            }
        }
    }
}
