//! Records the settings with which each stored series was calculated. The module does no I/O.
//!
//! A config says what a daemon does from its start on. It cannot say how last week's rows were
//! calculated, so the database keeps a [`Definition`] for each symbol and [`Stretch`] of sessions.
//! Three rules follow:
//!
//! - Code that reads or recalculates stored data takes the definition from the database.
//! - A row is replaced or deleted only by a calculation with the row's own definition.
//! - A daemon whose settings differ replaces the definition from the open session on.
//!
//! `load_definitions` in the daemon's `query` module reads a symbol's [`Definitions`], and
//! `json.rs` converts each definition from and to its stored text. `stretches.rs` finds the
//! definition of a session and applies [`DefinitionEdit`]s, which a batch then carries to the
//! store.
//!
//! Saved anchors are not part of a definition, because each of their rows records its own start.

mod json;
mod stretches;

use std::sync::Arc;

pub use stretches::{DefinitionEdit, Definitions, Stretch};
use vwapd_core::composite::{Composite, Member};
use vwapd_core::indicator::VwapSettings;
use vwapd_core::market::Symbol;

/// A *definition*: everything except the bars that decides the rows of a series. It consists of the
/// VWAP settings and, for a composite, the members. Two definitions are equal if their stored texts
/// are equal.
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
    /// Creates a definition. `members` is empty unless the series is a composite.
    pub fn new(vwap: VwapSettings, members: Vec<Member>) -> Arc<Self> {
        let text = json::write(&vwap, &members);
        Arc::new(Self { vwap: vwap.into(), members, text })
    }

    /// Returns the definition of a symbol with these settings, which must hold no saved anchors.
    pub fn of(vwap: &VwapSettings) -> Arc<Self> {
        Self::new(vwap.clone(), vec![])
    }

    pub fn of_composite(composite: &Composite) -> Arc<Self> {
        Self::new(VwapSettings::clone(&composite.vwap), composite.members.clone())
    }

    /// Parses the JSON that [`Self::text`] returns.
    pub fn from_text(text: &str) -> Result<Arc<Self>, String> {
        json::read(text).map(|(vwap, members)| Self::new(vwap, members))
    }

    /// Returns the JSON that the database holds.
    pub fn text(&self) -> &str {
        &self.text
    }

    pub const fn vwap(&self) -> &Arc<VwapSettings> {
        &self.vwap
    }

    /// Returns the members of a composite. The definition of a plain symbol has none.
    pub fn members(&self) -> &[Member] {
        &self.members
    }

    /// Returns the composite that this definition describes, under the name `symbol`. Returns
    /// `None` for the definition of a plain symbol.
    pub fn composite(&self, symbol: &Symbol) -> Option<Arc<Composite>> {
        let composite = || Composite {
            symbol: symbol.clone(),
            members: self.members.clone(),
            vwap: self.vwap.clone(),
        };
        (!self.members.is_empty()).then(|| Arc::new(composite()))
    }

    /// Returns this definition plus those anchors and windows of `other` whose names it does not
    /// use. Nothing is added if the calendars differ, or if this definition is a composite's.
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

    /// Returns whether this definition produces every row that `other` produces, with the same
    /// values.
    pub fn includes(&self, other: &Self) -> bool {
        let own = self.vwap.indicators("");
        self.vwap.calendar == other.vwap.calendar
            && self.members == other.members
            && other.vwap.indicators("").iter().all(|indicator| own.contains(indicator))
    }
}
