//! Reads what the calculation of a session needs to know from stored rows. This file does no I/O.

use rustc_hash::FxHashMap;
use vwapd_core::composite::Composite;
use vwapd_core::market::Symbol;
use vwapd_core::series::PreviousVwap;

use crate::store::StoredRow;

/// The stored `vwap` rows that the calculation of one session needs.
pub struct SessionRows<'a> {
    /// The session's own rows of composites and members.
    pub own: FxHashMap<&'a Symbol, &'a StoredRow>,
    /// The rows that end where the session starts, of the composites whose `previous_vwap` is watched.
    pub previous: &'a [StoredRow],
}

impl SessionRows<'_> {
    pub fn previous_row(&self, composite: &Symbol) -> Option<&StoredRow> {
        self.previous.iter().find(|row| row.symbol == *composite)
    }

    /// Returns the closing VWAP of a composite's previous session, if that session is finished and had
    /// the same members and price.
    pub fn previous_vwap(&self, composite: &Composite) -> Option<PreviousVwap> {
        let row = self.previous_row(&composite.symbol)?;
        let shares = row.metadata["shares"].as_object()?;
        let has_members = shares.len() == composite.members.len()
            && composite.members.iter().all(|member| shares.contains_key(&*member.symbol));
        let has_price = row.metadata["price"] == composite.vwap.price.name();
        (is_finished(row) && has_members && has_price).then_some(())?;
        let count =
            |key: &str| row.metadata[key].as_u64().and_then(|it| it.try_into().ok()).unwrap_or(0);
        let vwap = row.value_data["vwap"].as_f64()?;
        Some(PreviousVwap { vwap, outliers: count("outliers"), overrides: count("overrides") })
    }
}

/// Returns whether a composite's row is complete up to the end of its session.
pub fn is_finished(row: &StoredRow) -> bool {
    row.is_complete() && row.metadata["closed"] == true
}
