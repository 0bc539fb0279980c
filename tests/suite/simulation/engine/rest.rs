//! The venue's REST replies.

use std::time::Duration;

use vwapd::Candle;
use vwapd::internal::venue::RestError;
use vwapd::internal::venue::rest::{FetchError, fill};
use vwapd_core::market::Minute;
use vwapd_core::series::{Answer, Gap};
use vwapd_engine::FetchFailure;

use super::faults::Fault;
use super::world::{Process, Sabotage, World};
use crate::simulation::venue::{ReplyFault, Venue, at_once, index_of};

impl World {
    pub fn fetch(&mut self, process: &mut Process) -> bool {
        if !self.has(Fault::RestDown)
            && (process.engine.needs_server_time() || process.engine.now().is_none())
        {
            process.engine.begin_time_request();
            process.engine.set_server_time(self.now);
            process.engine.finish_time_request(true);
            return true;
        }
        while let Some((id, gap)) = process.engine.next_gap() {
            let seconds = if self.has(Fault::RestSlow) { self.rng.u64(..200) } else { 0 };
            process.replies.push((self.now + Duration::from_secs(seconds), id, self.reply(&gap)));
            self.requests.push(gap);
        }
        let Some(arrived) = process.replies.iter().position(|(at, ..)| *at <= self.now) else {
            return false;
        };
        let (_, id, reply) = process.replies.remove(arrived);
        for bar in reply.iter().flat_map(|answer| &answer.bars) {
            // A slow reply may be older than a correction on the stream.
            let minute = Minute::containing(bar.time);
            let is_outgrown = |held: &Candle| {
                self.closed_by_time[id].contains(minute) && held.volume < bar.volume
            };
            if self.delivered[id].bars().get(&minute).is_none_or(is_outgrown) {
                self.delivered[id].set(minute, *bar);
            }
        }
        process.engine.answer(id, reply.as_ref().map_err(|failure| *failure));
        true
    }

    fn reply(&mut self, gap: &Gap) -> Result<Answer, FetchFailure> {
        let faults = [
            (Fault::RestDown, ReplyFault::Down),
            (Fault::RestDisowns, ReplyFault::UnknownSymbol),
            (Fault::RestEmpty, ReplyFault::Empty),
            (Fault::RestCutsEnd, ReplyFault::FirstHalf),
            (Fault::RestCutsStart, ReplyFault::SecondHalf),
            (Fault::RestOutOfRange, ReplyFault::OutOfRange),
            (Fault::RestBadBars, ReplyFault::BadBar),
            (Fault::RestLags, ReplyFault::Withholds(1)),
        ];
        let plan = (Fault::PlanWithholds, ReplyFault::Withholds(15));
        let plan = self.rest.spec.cuts_replies_to_plan.then_some(plan);
        let fault = plan
            .into_iter()
            .chain(faults)
            .find(|(fault, _)| self.has(*fault))
            .map(|(_, fault)| fault);
        let sabotage =
            (self.sabotage == Sabotage::RepairsHalfOfEachGap).then_some(ReplyFault::EveryOther);
        let spoiler = &sabotage.or(fault).map(|fault| (fault, self.rng.u32(100..))).into();
        let venue = Venue { settings: &self.rest, truth: &self.truth, now: self.now, spoiler };
        let is_final =
            |bar: &Candle| self.truth[index_of(&gap.symbol)].get(&bar.minute()) == Some(bar);
        match at_once(fill(&venue, gap, self.now)) {
            Ok(answer) if !answer.bars.iter().all(is_final) && self.active == 0 => {
                panic!("an unfinished bar passes for final at {}", self.now)
            }
            Ok(answer) => Ok(answer),
            Err(FetchError::BadBars { answer, .. }) => Ok(*answer),
            Err(FetchError::Rest(RestError::UnknownSymbol(_))) => Err(FetchFailure::UnknownSymbol),
            Err(_) => Err(FetchFailure::Passing),
        }
    }
}
