//! Anchor rows that no definition names, as earlier releases have left them.
//!
//! Such a row does not say where its anchor starts. The job's config may have an anchor of that name,
//! but that may have been moved since. So it takes over a complete row only if it gives the same value.

use std::sync::Arc;

use anyhow::Result;
use vwapd_core::indicator::VwapSettings;
use vwapd_core::market::{Minute, Span};
use vwapd_core::vwap::{Anchor, parse};
use vwapd_engine::definition::{Definition, DefinitionEdit, Stretch};

use super::plan::HistoryPlan;
use crate::query::{CHUNK_MINUTES, SeriesLoader, saved_anchor};
use crate::store::StoredRow;

/// Whether the anchor's name alone tells where it starts, as `week` does.
pub fn is_built_in(anchor: &Anchor) -> bool {
    parse::anchor(&anchor.name).is_ok_and(|built_in| built_in == *anchor)
}

/// Adds the job's anchors to the definitions of the sessions from `from` on whose rows they give.
/// Where they do not, the name is reserved. A daemon's unfinished sessions, from `resume` on, are left to it.
pub async fn adopt_anchor_rows(
    loader: SeriesLoader<'_>,
    own_settings: &VwapSettings,
    plan: &mut HistoryPlan,
    from: Minute,
    resume: Option<Minute>,
) -> Result<()> {
    let anchors = Vec::from_iter(own_settings.anchors.iter().filter(|anchor| !is_built_in(anchor)));
    if anchors.is_empty() {
        return Ok(());
    }
    let mut rows =
        loader.store.rows(std::slice::from_ref(loader.symbol), Span::since(from)).await?;
    let unfinished = plan
        .definitions
        .current()
        .zip(resume)
        .map(|(current, resume)| current.span.start.max(resume));
    rows.retain(|row| {
        saved_anchor(row).is_none() && unfinished.is_none_or(|start| row.session_end() <= start)
    });
    for anchor in anchors {
        let name = format!("vwap_{}", anchor.name);
        for Stretch { span, definition } in plan.definitions.parts(Span::since(from)) {
            let stored = definition.vwap();
            let is_own = |row: &&StoredRow| {
                row.indicator_type == name
                    && span.contains(row.minute())
                    && row.is_of(stored.calendar.session_at(row.calculation_timestamp))
            };
            let own = Vec::from_iter(rows.iter().filter(is_own));
            if stored.anchors.iter().any(|it| it.name == anchor.name) {
                continue;
            }
            let vwap = Arc::new(VwapSettings {
                anchors: vec![anchor.clone()],
                rolling: vec![],
                ..VwapSettings::clone(stored)
            });
            for (row, fits) in own.iter().zip(fit(loader, &vwap, &own).await?) {
                let span = stored.calendar.session_at(row.calculation_timestamp).span();
                if fits {
                    // The session may have begun under an earlier definition, which is not its own.
                    let own_part =
                        plan.definitions.at(span.last()).map_or(span, |it| it.span.intersect(span));
                    plan.definitions.apply(DefinitionEdit::Extend(Stretch {
                        span: own_part,
                        definition: Definition::of(&vwap),
                    }));
                } else {
                    plan.reserved.entry(anchor.name.clone()).or_default().insert(span);
                }
            }
        }
    }
    Ok(())
}

/// For each row, oldest first, whether it can be of the one anchor of `vwap`. An incomplete row need only have a value under it.
async fn fit(
    loader: SeriesLoader<'_>,
    vwap: &Arc<VwapSettings>,
    rows: &[&StoredRow],
) -> Result<Vec<bool>> {
    let Some(first) = rows.first() else { return Ok(vec![]) };
    let mut until = vwap.calendar.session_start(first.minute());
    let mut evaluation = loader.warm_up(vwap, until).await?;
    let mut fits = vec![];
    for row in rows {
        for chunk in Span::new(until, row.minute() + 1).chunks(CHUNK_MINUTES) {
            evaluation.advance(&loader.load(chunk).await?, chunk);
        }
        until = row.minute() + 1;
        // The anchor follows the session.
        let value = evaluation.calculator().values().nth(1).flatten();
        let value = value.filter(|value| value.newest.time == row.calculation_timestamp);
        fits.push(
            value.is_some_and(|value| !row.is_complete() || row.value_data["vwap"] == value.vwap),
        );
    }
    Ok(fits)
}
