//! The venue's REST replies.

use std::time::Duration;

use vwapd::Candle;
use vwapd::internal::engine::{Answer, FetchFailure, Gap};
use vwapd::internal::market::{AnomalyCheck, Minute, Span};
use vwapd::internal::rest::screen;

use super::faults::Fault;
use super::market;
use super::world::{Process, Sabotage, World};

impl World {
    pub fn fetch(&mut self, process: &mut Process) -> bool {
        if !self.has(Fault::RestDown)
            && (process.engine.wants_date() || process.engine.now().is_none())
        {
            process.engine.asking_date();
            process.engine.tell_date(self.now);
            process.engine.date_asked();
            return true;
        }
        while let Some((id, gap)) = process.engine.next_gap() {
            let seconds = if self.has(Fault::RestSlow) { self.rng.u64(..200) } else { 0 };
            process.replies.push((
                self.now + Duration::from_secs(seconds),
                id,
                self.reply(id, &gap),
            ));
            self.requests.push(gap);
        }
        let Some(arrived) = process.replies.iter().position(|(at, ..)| *at <= self.now) else {
            return false;
        };
        let (_, id, reply) = process.replies.remove(arrived);
        for bar in reply.iter().flat_map(|answer| &answer.bars) {
            // A slow reply may be older than a correction on the stream.
            let minute = Minute::containing(bar.time);
            if !self.delivered[id].bars().contains_key(&minute) {
                self.delivered[id].set(minute, *bar);
            }
        }
        process.engine.answer(id, reply.as_ref().map_err(|failure| *failure));
        true
    }

    fn reply(&mut self, index: usize, gap: &Gap) -> Result<Answer, FetchFailure> {
        if self.has(Fault::RestDown) {
            return Err(FetchFailure::Passing);
        }
        let open = Minute::containing(self.now);
        let reach = self.spec.history.map(|history| Minute::at_or_after(self.now - history));
        let start = gap.span.start.max(reach.unwrap_or(gap.span.start)).min(gap.span.end);
        let end = gap
            .span
            .end
            .min(if self.has(Fault::RestLags) { open - 1 } else { open + 1 })
            .max(start);
        let bars = self.truth[index].range(start..end);
        let mut bars: Vec<Candle> = bars
            .map(|(minute, bar)| if *minute == open { market::half_built(*bar) } else { *bar })
            .collect();
        if self.has(Fault::RestBadBars) && !bars.is_empty() {
            let at = self.rng.usize(..bars.len());
            bars[at].open /= 420_000.0;
        }
        if self.sabotage == Sabotage::RepairsHalfOfEachGap {
            bars.retain(|bar| bar.time.seconds() % 120 == 0);
        }
        let (gap, unfinished) = (
            Gap { span: Span::new(start, gap.span.end), ..gap.clone() },
            Minute::containing(self.now - self.spec.settles_after),
        );
        Ok(Answer {
            reaches_back_to: reach,
            ..screen(&gap, bars, unfinished, self.now, &AnomalyCheck::default()).answer
        })
    }
}
