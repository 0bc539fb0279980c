//! Attributes stored anchor rows that no definition names to the anchors of a job's config. Such
//! rows come from releases that did not record definitions.

use std::sync::Arc;

use anyhow::Result;
use vwapd_core::indicator::VwapSettings;
use vwapd_core::market::{Minute, Span};
use vwapd_core::vwap::{Anchor, parse};
use vwapd_engine::definition::{Definition, DefinitionEdit, Stretch};

use super::plan::HistoryPlan;
use crate::query::{CHUNK_MINUTES, SeriesLoader, saved_anchor};
use crate::store::StoredRow;

/// Whether the anchor's name alone determines where it starts, as `week` does.
pub fn is_built_in(anchor: &Anchor) -> bool {
    parse::anchor(&anchor.name).is_ok_and(|built_in| built_in == *anchor)
}

/// Adopts the anchor rows of the sessions from `from` on.
///
/// *Adoption* adds one of the job's anchors to the definition of a session that has a row of the
/// anchor's name, but whose definition lacks that name. Such a row does not say where its anchor
/// starts, and the config's anchor may have been moved since the row was written. A complete row is
/// therefore adopted only if the config's anchor gives the same value. Where a row is not adopted,
/// the name becomes [reserved](HistoryPlan::reserved) in its session.
///
/// A daemon's unfinished sessions, which start at `resume`, are left to the daemon.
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
                    // The session may have begun in the stretch of an earlier definition, which
                    // must not gain the anchor. Extend only the stretch that holds the session's
                    // last minute.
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

/// Returns, for each row, whether the only anchor in `vwap` could have produced it. `rows` must be
/// oldest first.
///
/// The anchor must have a value at the row's stamp. If the row is complete, that value must also
/// equal the row's VWAP.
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
        // The first value is the session's VWAP, and the second is the anchor's.
        let value = evaluation.calculator().values().nth(1).flatten();
        let value = value.filter(|value| value.newest.time == row.calculation_timestamp);
        fits.push(
            value.is_some_and(|value| !row.is_complete() || row.value_data["vwap"] == value.vwap),
        );
    }
    Ok(fits)
}
