//! This file gathers what explains a session's values: its unusual bars, and a composite's members.

use schemars::JsonSchema;
use serde::Serialize;
use vwapd_core::composite::Composite;
use vwapd_core::market::{Minute, Time};
use vwapd_core::vwap::Session;

use crate::http::json::{AsText, RevisionJson};
use crate::http::stored::SymbolInfo;
use crate::query::{SessionSeries, is_session_row};
use crate::store::{Store, StoreError, StoredRow};

const MOST_REVISIONS: usize = 2000;

#[derive(Serialize, JsonSchema)]
pub struct SessionDetails {
    /// The bars that count despite an anomalous price.
    outliers: Vec<AsText<Time>>,
    /// The minutes that an operator has overridden, including those whose bar was dropped.
    overrides: Vec<AsText<Time>>,
    /// The latest 2,000 changes to the session's bars, newest first. A composite has its members'.
    revisions: Vec<RevisionJson>,
    /// Empty unless the symbol is a composite.
    members: Vec<MemberShareJson>,
    /// Null unless the members of a composite differ in price.
    price_warning: Option<String>,
}

/// A member of a composite, as the metadata of the session's row describes the member.
#[derive(Serialize, JsonSchema)]
#[schemars(rename = "Member")]
struct MemberShareJson {
    symbol: String,
    /// The member's share of the session's volume, from 0 to 1. Null if the session has no row.
    share: Option<f64>,
    /// Whether the member makes the row incomplete.
    missing: bool,
}

impl SessionDetails {
    pub async fn load(
        store: &dyn Store,
        info: &SymbolInfo,
        session: Session,
        series: &SessionSeries,
    ) -> Result<Self, StoreError> {
        let own = std::slice::from_ref(&info.symbol);
        let mut row = None;
        let mut with_bars = own.to_vec();
        if let Some(composite) = &info.composite {
            let rows = store.rows(own, session.span()).await?;
            row = rows.into_iter().find(|row| is_session_row(row, session));
            with_bars = composite.member_names();
        }
        let revisions = store.latest_revisions(&with_bars, session.span(), MOST_REVISIONS).await?;
        let time = |minute: Minute| AsText(minute.start());
        let warning = row.as_ref().and_then(|row| row.metadata["price_warning"].as_str());
        Ok(Self {
            outliers: series.outliers().map(time).collect(),
            overrides: series.overridden().minutes().map(time).collect(),
            revisions: revisions.into_iter().map(Into::into).collect(),
            members: info.composite.iter().flat_map(|it| members(it, row.as_ref())).collect(),
            price_warning: warning.map(str::to_owned),
        })
    }
}

fn members(composite: &Composite, row: Option<&StoredRow>) -> Vec<MemberShareJson> {
    let missing = row.and_then(|row| row.metadata["missing"].as_array());
    let member = |name: &str| MemberShareJson {
        symbol: name.to_owned(),
        share: row.and_then(|row| row.metadata["shares"][name].as_f64()),
        missing: missing.is_some_and(|names| names.iter().any(|it| it == name)),
    };
    composite.members.iter().map(|it| member(&it.symbol)).collect()
}
