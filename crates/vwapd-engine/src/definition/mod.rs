//! How each stored series was made. Pure.
//!
//! A config says what a daemon does from now on. It cannot say how last week's rows were made, so
//! the database keeps a [`Definition`] for each symbol and stretch of sessions. Three rules follow:
//!
//! - Whatever reads or recalculates stored data takes the definition from the database.
//! - A row is replaced or deleted only by a calculation with the row's own definition.
//! - A daemon whose settings differ replaces the definition from the open session on.
//!
//! `load_definitions` in the daemon's `query` module reads them, and a batch changes them by [`DefinitionEdit`]s.
//! Saved anchors are no part of a definition, because each of their rows names its own start.

mod json;
mod stretches;

use std::sync::Arc;

pub use stretches::{DefinitionEdit, Definitions, Stretch};
use vwapd_core::composite::{Composite, Member};
use vwapd_core::indicator::VwapSettings;
use vwapd_core::market::Symbol;

/// All that decides a series' rows, beside its bars. Two are equal if their stored text is.
#[derive(Debug)]
pub struct Definition {
    vwap: Arc<VwapSettings>,
    members: Vec<Member>,
    text: String,
}

impl PartialEq for Definition {
    fn eq(&self, other: &Self) -> bool {
        self.text == other.text
    }
}

impl Definition {
    /// `members` is empty unless the definition is that of a composite.
    pub fn new(vwap: VwapSettings, members: Vec<Member>) -> Arc<Self> {
        let text = json::write(&vwap, &members);
        Arc::new(Self { vwap: vwap.into(), members, text })
    }

    /// The definition of a symbol with these settings, which must hold no saved anchors.
    pub fn of(vwap: &VwapSettings) -> Arc<Self> {
        Self::new(vwap.clone(), vec![])
    }

    pub fn of_composite(composite: &Composite) -> Arc<Self> {
        Self::new(VwapSettings::clone(&composite.vwap), composite.members.clone())
    }

    /// Reads the JSON that [`Self::text`] gives.
    pub fn from_text(text: &str) -> Result<Arc<Self>, String> {
        json::read(text).map(|(vwap, members)| Self::new(vwap, members))
    }

    /// The JSON that the database holds.
    pub fn text(&self) -> &str {
        &self.text
    }

    pub const fn vwap(&self) -> &Arc<VwapSettings> {
        &self.vwap
    }

    /// The members of a composite. A symbol has none.
    pub fn members(&self) -> &[Member] {
        &self.members
    }

    /// The composite of this name, if this is the definition of one.
    pub fn composite(&self, symbol: &Symbol) -> Option<Arc<Composite>> {
        let composite = || Composite {
            symbol: symbol.clone(),
            members: self.members.clone(),
            vwap: self.vwap.clone(),
        };
        (!self.members.is_empty()).then(|| Arc::new(composite()))
    }

    /// This definition, with those anchors and windows of `other` whose names are free. It gains none if
    /// `other` has other sessions.
    fn extended_by(&self, other: &Self) -> Arc<Self> {
        let mut vwap = VwapSettings::clone(&self.vwap);
        if vwap.calendar == other.vwap.calendar && self.members.is_empty() {
            let is_free = |name: &String| self.vwap.anchors.iter().all(|own| own.name != *name);
            vwap.anchors.extend(other.vwap.anchors.iter().filter(|it| is_free(&it.name)).cloned());
            vwap.rolling.extend(&other.vwap.rolling);
            vwap.rolling.sort();
            vwap.rolling.dedup();
        }
        Self::new(vwap, self.members.clone())
    }

    /// Whether this gives every row that `other` gives, with the same values.
    pub fn includes(&self, other: &Self) -> bool {
        let own = self.vwap.indicators("");
        self.vwap.calendar == other.vwap.calendar
            && self.members == other.members
            && other.vwap.indicators("").iter().all(|indicator| own.contains(indicator))
    }
}
