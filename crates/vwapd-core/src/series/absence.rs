//! This file decides when a minute that a REST reply lacks is quiet.
//!
//! A *sparse* venue omits minutes without trades, whereas any other venue has a bar for every
//! minute. A bar is *held* if the caller already has it as a final bar. A minute is *lacked twice*
//! if this reply lacks it and it is also in [`Knowledge::lacked`]. The evidence that a minute needs
//! depends on where it lies:
//!
//! - A minute between two bars of the reply is quiet if it is lacked twice. On a sparse venue one
//!   reply is enough, unless a bar is held for the minute.
//! - A minute before or after all bars of the reply usually stays missing, because the reply may
//!   have been cut short. It is quiet only if the venue is sparse, the reply says that it is whole,
//!   and no bar is held for the minute.
//! - A minute of an empty reply is quiet if it is lacked twice and the venue serves a [`Witness`]
//!   that is later than the reply's range. If the venue is sparse or trading has stopped, a witness
//!   from any time is enough. A sparse venue needs no witness if the reply says that it is whole.
//!
//! A reply that states which minutes it covers is enough by itself for each of them, even if it is
//! empty. If it lacks a held bar, its statement is false, and the rules above apply instead.
//!
//! A reply with bars from outside the requested range is evidence only for the minutes between its
//! own bars. An empty reply is no evidence if a bar in its range is held, or if it is empty only
//! because its bars were rejected. A minute in which trades were seen is never quiet.

use super::{Answer, ReplyExtent, Witness};
use crate::market::{MinuteSet, Span};

/// What the caller of [`judge_absence`] knows about a symbol, apart from the reply.
#[derive(Clone, Copy, Debug)]
pub struct Knowledge<'a> {
    /// Whether the venue omits minutes without trades.
    pub is_sparse: bool,
    /// Whether the venue lists the symbol as not trading, or has removed it from its list.
    pub has_stopped: bool,
    /// Whether any bar of the symbol is held, from any time.
    pub has_bars: bool,
    /// The minutes in and around the reply's range whose final bars are held.
    pub held: &'a MinuteSet,
    /// The minutes in which trades were seen.
    pub traded: &'a MinuteSet,
    /// The minutes that an earlier reply lacked, or for which a live subscription sent nothing.
    pub lacked: &'a MinuteSet,
}

/// The verdict of [`judge_absence`] on the minutes for which a reply has no bar.
#[derive(Debug, Default, PartialEq, Eq)]
pub struct Absence {
    /// The minutes that the reply lacks although their bars should have appeared by then. They
    /// include `quiet` and `unproven`. The caller keeps them for the next reply's
    /// [`Knowledge::lacked`].
    pub lacked: MinuteSet,
    /// The minutes that the evidence shows to have had no bar.
    pub quiet: MinuteSet,
    /// The *unproven* minutes, which an empty reply lacks for the second time and which need only a
    /// witness to be quiet. Either the venue served no bar later than them, or the symbol has no
    /// bars at all.
    pub unproven: MinuteSet,
}

/// Classifies the `wanted` minutes for which `answer` has no bar. Minutes outside
/// [`Answer::answered`] and minutes whose bar was rejected are left out.
pub fn judge_absence(wanted: &MinuteSet, answer: &Answer, knowledge: Knowledge) -> Absence {
    let Knowledge { is_sparse, held, .. } = knowledge;
    let answered = answer.answered;
    let extent = answer.extent;
    let sent: MinuteSet = answer.bars.iter().map(|bar| Span::single(bar.minute())).collect();
    let absent = wanted.within(answered).without(&sent).without(&answer.rejected);
    let inside = sent.bounds().map(|bounds| absent.within(bounds)).unwrap_or_default();

    let mut lacked = absent.within(Span::new(answered.start, answer.recent_from));
    if extent == ReplyExtent::OutOfRange {
        lacked = lacked.intersect(&inside);
    }
    if is_sparse {
        lacked.insert_all(&inside);
    }
    let candidates = lacked.without(knowledge.traded);
    let twice = candidates.intersect(knowledge.lacked);
    let mut quiet = twice.intersect(&inside);
    let mut unproven = MinuteSet::default();
    if is_sparse {
        let lacks_held_bar = !held.within(answered).without(&sent).is_empty();
        let is_whole = match extent {
            ReplyExtent::Whole => !sent.is_empty(),
            ReplyExtent::Stated => !lacks_held_bar,
            ReplyExtent::Unstated | ReplyExtent::OutOfRange => false,
        };
        let shown = if is_whole { candidates.clone() } else { candidates.intersect(&inside) };
        quiet.insert_all(&shown.without(held));
    }

    let needs_no_witness = matches!(extent, ReplyExtent::OutOfRange | ReplyExtent::Stated);
    if !answer.rejected.is_empty() || needs_no_witness {
        return Absence { lacked, quiet, unproven };
    }
    if sent.is_empty() && held.within(answered).is_empty() {
        let any_bar_will_do = is_sparse || knowledge.has_stopped;
        match answer.witness {
            Witness::Served(minute) if any_bar_will_do || minute >= answered.end => quiet = twice,
            Witness::NotAsked if is_sparse && extent == ReplyExtent::Whole => quiet = twice,
            Witness::Served(_) => unproven = twice,
            _ if !knowledge.has_bars => unproven = twice,
            _ => {}
        }
    }
    Absence { lacked, quiet, unproven }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::market::{Candle, Minute};

    /// Judges a reply that `pattern` describes with one character for each minute:
    ///
    /// - `b` is a new bar, and `B` is a bar of the reply that is already held.
    /// - `h` is a held bar that the reply lacks.
    /// - `t` is a minute that is lacked twice, but in which trades were seen.
    /// - `.` is a minute that is lacked for the first time, and `:` a minute that is lacked twice.
    ///
    /// Returns `q` for each quiet minute, `u` for each unproven minute, and `-` for the others.
    fn judge(pattern: &str, adjust: impl FnOnce(&mut Answer, &mut Knowledge)) -> String {
        let all = Span::new(Minute(0), Minute(pattern.len() as i64));
        let marked = |letters: &str| -> MinuteSet {
            let found = all.minutes().zip(pattern.chars()).filter(|(_, c)| letters.contains(*c));
            found.map(|(minute, _)| Span::single(minute)).collect()
        };
        let bar = |minute: Minute| Candle::new(minute.start(), 1.0, 1.0, 1.0, 1.0, 1.0);
        let mut answer = Answer {
            bars: marked("bB").minutes().map(bar).collect(),
            outliers: MinuteSet::default(),
            provisional: vec![],
            withheld: None,
            answered: all,
            rejected: MinuteSet::default(),
            faults: vec![],
            reaches_back_to: None,
            recent_from: all.end,
            extent: ReplyExtent::Unstated,
            witness: Witness::NotAsked,
        };
        let mut knowledge = Knowledge {
            is_sparse: false,
            has_stopped: false,
            has_bars: true,
            held: &marked("Bh"),
            traded: &marked("t"),
            lacked: &marked(":t"),
        };
        adjust(&mut answer, &mut knowledge);
        let absence = judge_absence(&marked("b.:t"), &answer, knowledge);
        let letter = |at| match (absence.quiet.contains(at), absence.unproven.contains(at)) {
            (true, _) => 'q',
            (_, true) => 'u',
            _ => '-',
        };
        all.minutes().map(letter).collect()
    }

    #[test]
    fn where_every_minute_has_a_bar_it_takes_two_replies_and_a_later_bar() {
        for (pattern, verdict) in [
            ("b.:tb", "--q--"),
            ("bb:::", "-----"),
            ("::B::", "-----"),
            ("B:h:B", "-q-q-"),
            (":::::", "-----"),
        ] {
            assert_eq!(judge(pattern, |_, _| ()), verdict, "{pattern}");
        }
        let served = |minute: i64, has_stopped: bool| {
            move |answer: &mut Answer, known: &mut Knowledge| {
                answer.witness = Witness::Served(Minute(minute));
                known.has_stopped = has_stopped;
            }
        };
        assert_eq!(judge(":.:", served(9, false)), "q-q");
        assert_eq!(judge("::h", served(9, false)), "---");
        assert_eq!(judge(":::", served(-9, false)), "uuu");
        assert_eq!(judge(":::", served(-9, true)), "qqq");
        assert_eq!(judge(":::", |_, known| known.has_stopped = true), "---");
        let elsewhere = |answer: &mut Answer, known: &mut Knowledge| {
            served(9, false)(answer, known);
            answer.extent = ReplyExtent::OutOfRange;
        };
        assert_eq!(judge(":::", elsewhere), "---");
    }

    #[test]
    fn where_minutes_are_omitted_one_reply_vouches_for_what_lies_between_its_bars() {
        for (pattern, verdict) in
            [(".b.tb:", "--q---"), (":B.:", "----"), ("B::h", "----"), (":::", "---")]
        {
            assert_eq!(judge(pattern, |_, known| known.is_sparse = true), verdict, "{pattern}");
        }
        let whole = |answer: &mut Answer, known: &mut Knowledge| {
            answer.extent = ReplyExtent::Whole;
            answer.recent_from = Minute(3);
            known.is_sparse = true;
        };
        assert_eq!([judge(".b..", whole), judge(".:", whole)], ["q-q-", "-q"]);
    }

    #[test]
    fn a_reply_that_states_its_range_is_believed_unless_it_lacks_a_held_bar() {
        let stated = |answer: &mut Answer, known: &mut Knowledge| {
            answer.extent = ReplyExtent::Stated;
            known.is_sparse = true;
            known.has_bars = false;
        };
        for (pattern, verdict) in
            [("..:", "qqq"), (".B.t.", "q-q-q"), (".h:", "---"), ("b.b.h", "-q---")]
        {
            assert_eq!(judge(pattern, stated), verdict, "{pattern}");
        }
    }
}
