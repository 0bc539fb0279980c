//! The `[[composites]]` tables.

use std::collections::BTreeSet;
use std::sync::Arc;

use vwapd_core::composite::{Composite, MINUTES_IN_TRANSIT, Member};
use vwapd_core::indicator::VwapSettings;
use vwapd_core::vwap::Price;

use super::conflicts::ClaimedNames;
use super::settings::stable_hash;
use super::table::ConfigTable;
use super::{ConfigError, FeedConfig, parse};

/// All of a daemon's composites appear under this name, where feeds appear under theirs.
pub const COMPOSITES: &str = "composites";

const KEYS: &[&str] = &["symbol", "members", "bands", "extra_bands"];
const MAX_MEMBERS: usize = 64;

pub fn read(top: &ConfigTable, feeds: &[FeedConfig]) -> Result<Vec<Arc<Composite>>, ConfigError> {
    let tables = top.sections(COMPOSITES, KEYS)?.unwrap_or_default();
    if tables.is_empty() {
        return Ok(vec![]);
    }
    if feeds.iter().any(|feed| feed.name == COMPOSITES) {
        return Err(
            top.error("feeds", format!("the name {COMPOSITES} is taken by [[{COMPOSITES}]]"))
        );
    }
    let claims: Vec<_> = feeds.iter().map(|feed| (ClaimedNames::of(feed), feed)).collect();
    let feed_of = |name: &str| claims.iter().find(|(claim, _)| claim.covers(name)).map(|it| it.1);
    let mut names = BTreeSet::new();
    let mut composite = |table: &ConfigTable| {
        let name = table.get("symbol", |text| {
            let name = stored_name(text)?;
            match feed_of(&name) {
                Some(feed) => Err(format!(
                    "feed {} may store a symbol of this name; choose another, such as \"ALL:{name}\"",
                    feed.name
                )),
                None if names.insert(name.clone()) => Ok(name),
                None => Err("another composite has this name".into()),
            }
        })?;
        let name =
            name.ok_or_else(|| table.error("symbol", "missing; expected the composite's name"))?;
        let members = table.list("members", |text| {
            let name = stored_name(text)?;
            let feed = feed_of(&name).ok_or(
                "no feed lists this symbol; expected its name as it is stored, with its feed's symbol_prefix",
            )?;
            Ok((name, feed))
        })?;
        build(table, &name, members.unwrap_or_default()).map(Arc::new)
    };
    tables.iter().map(&mut composite).collect()
}

/// Daemons that share a database and this key are active and standby. Its form may not change.
pub fn composites_lock_key(composites: &[Arc<Composite>]) -> String {
    let names: BTreeSet<&str> = composites.iter().map(|it| &*it.symbol).collect();
    format!("{COMPOSITES}:{:016x}", stable_hash(&Vec::from_iter(names).join(",")))
}

fn stored_name(text: &str) -> Result<String, String> {
    let name = text.trim();
    let is_name = (1..=96).contains(&name.len())
        && !name.contains(|c: char| c.is_control() || "*?,".contains(c));
    is_name
        .then(|| name.to_owned())
        .ok_or("expected a name of 1 to 96 characters, without * ? or commas".into())
}

fn build(
    table: &ConfigTable,
    name: &str,
    mut members: Vec<(String, &FeedConfig)>,
) -> Result<Composite, ConfigError> {
    members.sort_by(|a, b| a.0.cmp(&b.0));
    if !(2..=MAX_MEMBERS).contains(&members.len()) {
        return Err(table.error("members", format!("expected 2 to {MAX_MEMBERS} stored names")));
    }
    for ((one, feed), (other, other_feed)) in members.iter().zip(&members[1..]) {
        if one == other {
            return Err(table.error("members", format!("{one:?} is listed twice")));
        }
        if feed.vwap.calendar != other_feed.vwap.calendar {
            let why = format!(
                "{one:?} and {other:?} have different sessions; give feeds {} and {} the same \
                 timezone, session_start and calendar",
                feed.name, other_feed.name
            );
            return Err(table.error("members", why));
        }
    }
    let settings = || members.iter().map(|(_, feed)| &feed.vwap);
    let first = &members[0].1.vwap;
    let shared_bands = settings().all(|it| it.bands == first.bands).then_some(first.bands);
    let extra_bands = table.list("extra_bands", parse::band_multiplier)?;
    let extra_bands =
        extra_bands.unwrap_or_else(|| settings().flat_map(|it| it.extra_bands.clone()).collect());
    // A row says whether a traded price was estimated only if it names that price.
    let price = [Price::Traded, Price::Typical]
        .into_iter()
        .find(|price| settings().any(|it| it.price == *price));
    let vwap = VwapSettings {
        bands: table.get("bands", parse::band_method)?.or(shared_bands).unwrap_or_default(),
        extra_bands: parse::extra_bands(extra_bands),
        price: price.unwrap_or(first.price),
        rolling: vec![],
        anchors: vec![],
        ..first.clone()
    };
    let member = |(name, feed): &(String, &FeedConfig)| Member {
        symbol: name.as_str().into(),
        price: feed.vwap.price,
        patience: MINUTES_IN_TRANSIT
            + (feed.venue.build)(&feed.options).spec().delay.as_secs().div_ceil(60) as i64,
    };
    Ok(Composite {
        symbol: name.into(),
        members: members.iter().map(member).collect(),
        vwap: vwap.into(),
    })
}
