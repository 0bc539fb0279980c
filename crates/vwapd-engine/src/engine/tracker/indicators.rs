//! Lists what is calculated for one symbol: its feed's indicators and its own saved anchors.

use std::sync::Arc;

use vwapd_core::indicator::{Indicator, SavedAnchor, VwapSettings};
use vwapd_core::market::Symbol;

use super::context::Context;
use crate::engine::settings::EngineSettings;

/// A symbol's own settings and indicators. A symbol without saved anchors holds `None` and shares
/// those of its feed.
#[derive(Debug, Default)]
pub struct Indicators(Option<Box<WithAnchors>>);

#[derive(Debug)]
struct WithAnchors {
    saved: Vec<SavedAnchor>,
    vwap: Arc<VwapSettings>,
    list: Vec<Arc<Indicator>>,
}

impl Indicators {
    pub fn vwap<'a>(&'a self, feed: &'a EngineSettings) -> &'a Arc<VwapSettings> {
        self.0.as_ref().map_or(&feed.vwap, |own| &own.vwap)
    }

    pub fn list<'a>(&'a self, feed: &'a EngineSettings) -> &'a [Arc<Indicator>] {
        self.0.as_ref().map_or(&feed.indicators, |own| &own.list)
    }

    /// Sets the symbol's saved anchors, and returns the indicators that this removes.
    ///
    /// An indicator that stays keeps its `Arc`, because its published rows are found by that
    /// pointer.
    pub fn set_saved(
        &mut self,
        cx: &mut Context,
        symbol: &Symbol,
        saved: &[SavedAnchor],
    ) -> Vec<Arc<Indicator>> {
        if self.0.as_ref().map_or(&[][..], |own| &own.saved) == saved {
            return vec![];
        }
        let feed = cx.settings;
        for clash in saved.iter().filter_map(|anchor| feed.vwap.check_saved(&anchor.name).err()) {
            cx.output.warn(symbol, format_args!("a saved anchor is refused: {clash}"));
        }
        let vwap = Arc::new(feed.vwap.with_saved(saved));
        let kept = |new| self.list(feed).iter().find(|old| **old == new).cloned().unwrap_or(new);
        let list: Vec<_> = vwap.indicators(&feed.origin.venue).into_iter().map(kept).collect();
        let gone = self.list(feed).iter().filter(|old| !list.contains(old)).cloned().collect();
        let own = || Box::new(WithAnchors { saved: saved.to_vec(), vwap, list });
        self.0 = (!saved.is_empty()).then(own);
        gone
    }
}
