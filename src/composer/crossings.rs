//! Finds the crossings of one session of a composite. Pure.

use std::sync::Arc;

use crate::composite::Composite;
use crate::crossing::Watch;
use crate::market::{Minute, Span};
use crate::series::{Crossing, Evaluation, Series, Sides};

pub struct CompositeScan {
    evaluation: Evaluation,
    sides: Vec<(Arc<Watch>, Sides)>,
    /// The first minute that it has not gone through.
    pub until: Minute,
}

impl CompositeScan {
    /// `None` if no webhook watches the composite.
    pub fn new(composite: &Composite, watches: &[Arc<Watch>], start: Minute) -> Option<Self> {
        let own = watches.iter().filter(|watch| watch.has(&composite.symbol));
        let sides = Vec::from_iter(own.map(|watch| (watch.clone(), Sides::default())));
        let evaluation = || Evaluation::new(composite.vwap.clone());
        (!sides.is_empty()).then(|| Self { evaluation: evaluation(), sides, until: start })
    }

    /// Goes on to `until`. Every member must be complete that far.
    pub fn advance(&mut self, series: &Series, until: Minute) -> Vec<(Arc<Watch>, Crossing)> {
        let (span, mut found) = (Span::new(self.until, until), vec![]);
        self.until = until;
        self.evaluation.advance_with(series, span, |_, evaluation| {
            let totals = evaluation.calculator();
            let value = totals.values().next().flatten();
            let Some((value, session)) = value.zip(totals.session()) else { return };
            for (watch, sides) in &mut self.sides {
                let keep = |crossing| found.push((watch.clone(), crossing));
                sides.advance(&watch.levels, session, &value, |_, _| true, keep);
            }
        });
        found
    }
}
