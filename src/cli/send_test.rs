//! The webhooks in `vwapd check`: what each means, and `--send-test`.

use std::io::{self, Write};

use vwapd_core::market::Minute;
use vwapd_core::series::{Crossing, Direction};
use vwapd_engine::crossing::CrossingEvent;

use crate::config::WebhookConfig;
use crate::net;
use crate::webhooks::{Sender, WebhookMessage};

const TEST_SYMBOL: &str = "VWAPD-TEST";

pub fn summary(webhook: &WebhookConfig) -> String {
    let watch = &webhook.watch;
    format!(
        "webhook {} ({}, {}): {} of {} for {}{}",
        watch.name,
        webhook.format.name(),
        if webhook.secret.is_some() { "signed" } else { "unsigned" },
        Vec::from_iter(watch.levels.iter().map(|level| &*level.name)).join(", "),
        watch.indicator,
        Vec::from_iter(watch.symbols.iter().map(ToString::to_string)).join(", "),
        watch.direction.map(|it| format!(", only {}", it.name())).unwrap_or_default(),
    )
}

/// Sends each webhook one made-up event, and says whether all took it.
pub async fn report(webhooks: &[WebhookConfig]) -> anyhow::Result<bool> {
    anyhow::ensure!(!webhooks.is_empty(), "--send-test needs a [[webhooks]] table in the config");
    let mut works = true;
    for webhook in webhooks {
        let watch = &webhook.watch;
        let direction = watch.direction.unwrap_or(Direction::Up);
        let crossing = Crossing {
            level: watch.levels[0].name.clone(),
            direction,
            minute: Minute::containing(net::host_time()) - 1,
            close: if direction == Direction::Up { 101.0 } else { 99.0 },
            value: 100.0,
            outliers: 0,
            overrides: 0,
        };
        let event = CrossingEvent {
            symbol: TEST_SYMBOL.into(),
            indicator: watch.indicator.clone(),
            crossing,
        };
        let sent = Sender::new(webhook.clone())?
            .send(&WebhookMessage::new(webhook.format, event, &[]))
            .await;
        works &= sent.is_ok();
        match sent {
            Ok(_) => writeln!(io::stdout(), "webhook {}: the test event is delivered", watch.name)?,
            Err(error) => writeln!(io::stdout(), "webhook {}: FAILED: {error}", watch.name)?,
        }
    }
    Ok(works)
}
