//! The `[[webhooks]]` tables.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;
use url::Url;
use vwapd_core::composite::Composite;
use vwapd_core::indicator::SESSION_INDICATOR;
use vwapd_core::series::{Direction, Level};
use vwapd_core::vwap::parse::anchor_name;
use vwapd_engine::crossing::{Watch, digest};
use wildmatch::WildMatch;

use super::environment::Environment;
use super::feeds::symbol;
use super::parse::plain_name;
use super::table::{ConfigTable, duration_between};
use super::{ConfigError, FeedConfig, Purpose, WebhookConfig, WebhookFormat, parse};
use crate::net::Secret;

const KEYS: &[&str] = &[
    "url",
    "url_file",
    "levels",
    "symbols",
    "indicator",
    "direction",
    "max_age",
    "cooldown",
    "secret_file",
    "format",
    "name",
];

/// The bytes of a secret as Standard Webhooks writes it.
pub fn signing_key(secret: &Secret) -> Result<Vec<u8>, String> {
    let text = secret.expose().trim();
    let key = STANDARD_NO_PAD.decode(text.trim_start_matches("whsec_").trim_end_matches('='));
    key.ok().filter(|key| !key.is_empty()).ok_or_else(|| {
        "expected whsec_ and a key in base64, as from: echo whsec_$(openssl rand -base64 32)".into()
    })
}

/// Also tells each feed what it is to watch.
pub fn read(
    top: &ConfigTable,
    environment: &Environment,
    feeds: &mut [FeedConfig],
    composites: &[Arc<Composite>],
    purpose: Purpose,
) -> Result<Vec<WebhookConfig>, ConfigError> {
    let environment = purpose.serves().then_some(environment);
    let mut webhooks = vec![];
    for table in top.sections("webhooks", KEYS)?.unwrap_or_default() {
        webhooks.push(webhook(&table, environment, feeds, composites, &webhooks)?);
    }
    for feed in feeds {
        let watches = webhooks.iter().map(|webhook| webhook.watch.clone());
        let may_have =
            |watch: &Arc<Watch>| watch.is_of_anchor() || feed.has_indicator(&watch.indicator);
        feed.watches = watches.filter(may_have).collect();
    }
    Ok(webhooks)
}

/// Without an environment, no secret file is read.
fn webhook(
    table: &ConfigTable,
    environment: Option<&Environment>,
    feeds: &[FeedConfig],
    composites: &[Arc<Composite>],
    earlier: &[WebhookConfig],
) -> Result<WebhookConfig, ConfigError> {
    let from_file = |key, check: fn(Secret) -> Result<Secret, String>| match environment {
        Some(environment) => table.get(key, |path| check(environment.read_secret(path)?)),
        None => Ok(None),
    };
    if table.has("url") == table.has("url_file") {
        return Err(table.error("url", "expected either url or url_file"));
    }
    let url = table.get("url", |text| checked_url(Secret::new(text)))?;
    let url = url.or(from_file("url_file", checked_url)?).unwrap_or_default();
    let formats = [WebhookFormat::Json, WebhookFormat::Slack, WebhookFormat::Discord];
    let format = table.get("format", |it| parse::choice(it, &formats, |it| it.name()).copied())?;
    Ok(WebhookConfig {
        watch: Arc::new(watch(table, &url, feeds, composites, earlier)?),
        secret: from_file("secret_file", |secret| signing_key(&secret).map(|_| secret))?,
        format: format.unwrap_or(WebhookFormat::Json),
        url,
    })
}

fn watch(
    table: &ConfigTable,
    url: &Secret,
    feeds: &[FeedConfig],
    composites: &[Arc<Composite>],
    earlier: &[WebhookConfig],
) -> Result<Watch, ConfigError> {
    let (indicator, levels) = indicator_and_levels(table, feeds, composites)?;
    let symbols = table.list("symbols", symbol)?.unwrap_or_else(|| vec!["*".into()]);
    if symbols.is_empty() {
        return Err(table.error("symbols", "expected at least one symbol or pattern"));
    }
    let name = table.get("name", plain_name)?;
    // Daemons of different releases must agree on the receiver, so its form may not change.
    let is_twin = |it: &&WebhookConfig| it.url == *url && it.watch.indicator == indicator;
    let twins = earlier.iter().filter(is_twin).count().to_string();
    let receiver = match &name {
        Some(name) => digest(&[name, &indicator]),
        None => digest(&[url.expose(), &indicator, &twins]),
    };
    let name = name.unwrap_or_else(|| format!("webhook-{}", earlier.len() + 1));
    if earlier.iter().any(|it| it.watch.name == name) {
        return Err(table.error("name", format!("another webhook is named {name}")));
    }
    let max_age = table.get("max_age", duration_between("10s", "24h"))?;
    let cooldown = table.get("cooldown", duration_between("0s", "24h"))?.unwrap_or_default();
    let symbols: Vec<_> = symbols.iter().map(|it| WildMatch::new_case_insensitive(it)).collect();
    let is_watched = |composite: &&Arc<Composite>| {
        &*indicator == SESSION_INDICATOR && symbols.iter().any(|it| it.matches(&composite.symbol))
    };
    let members = composites.iter().filter(is_watched).flat_map(|it| it.member_names());
    // A member that is watched itself needs no entry, so that a change of members seldom restarts the feeds.
    let members = members.filter(|member| !symbols.iter().any(|it| it.matches(member))).collect();
    Ok(Watch {
        name,
        receiver,
        symbols,
        members,
        indicator,
        levels,
        direction: table.get("direction", direction)?.flatten(),
        max_age: max_age.unwrap_or(Duration::from_mins(5)),
        cooldown: cooldown.as_secs().div_ceil(60).max(1) as i64,
    })
}

fn indicator_and_levels(
    table: &ConfigTable,
    feeds: &[FeedConfig],
    composites: &[Arc<Composite>],
) -> Result<(Arc<str>, Vec<Level>), ConfigError> {
    let settings = feeds.iter().map(|feed| &feed.vwap).chain(composites.iter().map(|it| &*it.vwap));
    let indicators = Vec::from_iter(settings.flat_map(|vwap| vwap.indicators("")));
    let names = BTreeSet::from_iter(indicators.iter().map(|it| it.name.as_str()));
    let names = Vec::from_iter(names);
    let indicator = table.get("indicator", |text| indicator_named(text, &names))?;
    let indicator = indicator.unwrap_or_else(|| SESSION_INDICATOR.into());

    // A saved anchor has the bands of whichever feed runs its symbol.
    let is_saved = !names.contains(&indicator.as_str());
    let bands = indicators.iter().filter(|it| is_saved || it.name == indicator).map(|it| &it.bands);
    let previous = (indicator == SESSION_INDICATOR).then(Level::previous_vwap);
    let offered = in_order(bands.flat_map(|bands| Level::all(bands)).chain(previous).collect());
    let names = Vec::from_iter(offered.iter().map(|level| &*level.name));
    let level = |text: &str| Ok(offered[position(text, &names)?].clone());
    match table.list("levels", level)?.unwrap_or_else(|| Level::all(&[])) {
        levels if levels.is_empty() => Err(table.error("levels", "expected at least one level")),
        levels => Ok((indicator.into(), in_order(levels))),
    }
}

/// Returns one of the config's indicators, or else the indicator of a saved anchor.
fn indicator_named(text: &str, names: &[&str]) -> Result<String, String> {
    let lowercase = text.trim().to_ascii_lowercase();
    let is_band = ["vwap_upper_", "vwap_lower_"].iter().any(|it| lowercase.starts_with(it))
        && lowercase.ends_with("sd");
    if is_band && position(text, names).is_err() {
        return Err("this is a band, which belongs in levels".into());
    }
    let saved = lowercase.strip_prefix("vwap_").and_then(|name| anchor_name(name).ok());
    match position(text, names) {
        Ok(index) => Ok(names[index].to_owned()),
        Err(why) => saved
            .map(|name| format!("vwap_{name}"))
            .ok_or(format!("{why}; a saved anchor is vwap_NAME")),
    }
}

fn direction(text: &str) -> Result<Option<Direction>, String> {
    let all = [None, Some(Direction::Up), Some(Direction::Down)];
    parse::choice(text, &all, |direction| direction.map_or("both", Direction::name)).copied()
}

fn position(text: &str, names: &[&str]) -> Result<usize, String> {
    names.iter().position(|name| name.eq_ignore_ascii_case(text.trim())).ok_or_else(|| {
        let hint = parse::hint(parse::nearest(text, names.iter().copied()));
        format!("expected one of {}{hint}", names.join(", "))
    })
}

fn in_order(mut levels: Vec<Level>) -> Vec<Level> {
    let place = |level: &Level| level.sigmas.unwrap_or(f64::INFINITY);
    levels.sort_by(|a, b| place(a).total_cmp(&place(b)));
    levels.dedup();
    levels
}

fn checked_url(text: Secret) -> Result<Secret, String> {
    let url = Url::parse(text.expose().trim()).ok();
    let url = url.filter(|url| ["http", "https"].contains(&url.scheme()));
    url.map(Secret::new).ok_or("expected https://HOST/PATH or http://HOST/PATH".into())
}
