//! The lines of `check --connect --for`, and `check --replay`.

use std::io::{self, Write};
use std::path::Path;

use anyhow::Context;

use super::verdict::{FeedVerdicts, Verdict, all_work, counted, feed_lines};
use crate::cli::check::compare::{self, Judgement};

const DIFFERENCES_SHOWN: usize = 10;

/// Prints a recording's findings, and says whether all is well.
pub fn replay(path: &Path) -> anyhow::Result<bool> {
    let feeds =
        compare::replay(path).with_context(|| format!("cannot replay {}", path.display()))?;
    let mut works = true;
    for (name, judgement) in feeds {
        let findings = findings(judgement);
        works &= all_work(&findings);
        // The exit code tells the outcome even if nobody reads this.
        let _ = io::stdout().write_all(feed_lines(&name, &findings).as_bytes());
    }
    Ok(works)
}

pub fn findings(judgement: Judgement) -> FeedVerdicts {
    let mut findings =
        FeedVerdicts::from_iter(agreement(&judgement).map(|verdict| ("bars", verdict)));
    let Judgement { differences, failures, delays, frames, unreadable, .. } = judgement;
    let lines = differences.into_iter().take(DIFFERENCES_SHOWN).chain(failures);
    findings.extend(lines.map(|line| ("bars", Verdict::Fails(line))));

    let delay = match delays.get(delays.len() / 2).zip(delays.last()) {
        Some((median, longest)) => Verdict::Works(format!(
            "bars came {:.1} s after their minute at the median, and {:.1} s at most",
            median.as_secs_f64(),
            longest.as_secs_f64()
        )),
        None => Verdict::Untested("no bar came"),
    };
    let count = format!("{frames} received, {unreadable} unreadable");
    let frames = match judgement.unreadable_cause {
        Some(cause) => Verdict::Fails(format!("{count}; the first: {cause:.300}")),
        None => Verdict::Works(count),
    };
    findings.extend([("delay", delay), ("frames", frames)]);
    findings
}

/// Nothing where a failure already says why no bar was compared.
fn agreement(judgement: &Judgement) -> Option<Verdict> {
    let Judgement { agreeing, left_to_rest, differences, .. } = judgement;
    let compared = agreeing + differences.len();
    let mut line = match compared {
        0 if !judgement.failures.is_empty() => return None,
        0 if judgement.lacks_history => {
            return Some(Verdict::Untested("the feed has no history to compare the stream with"));
        }
        0 => {
            "no streamed bar could be compared: the market is closed, or --for is too short".into()
        }
        _ => format!(
            "{agreeing} of {} the same as on REST, for {}",
            counted(compared, "bar"),
            counted(judgement.symbols, "symbol")
        ),
    };
    if *left_to_rest > 0 {
        line += &format!("; the stream left {left_to_rest} to REST");
    }
    line.extend(judgement.notes.iter().map(|note| format!("; {note}")));
    Some(if compared > 0 && differences.is_empty() {
        Verdict::Works(line)
    } else {
        Verdict::Fails(line)
    })
}
