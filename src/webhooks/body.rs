//! Formats an event as the request body for a JSON, Slack or Discord receiver. This file does no
//! I/O.

use serde_json::{Value, json};
use vwapd_core::series::{Crossing, Direction};
use vwapd_engine::crossing::CrossingEvent;

use super::event::EventJson;
use crate::config::WebhookFormat;

pub fn body(format: WebhookFormat, event: &CrossingEvent) -> String {
    match format {
        WebhookFormat::Json => json!(EventJson::of(event)),
        WebhookFormat::Slack => slack(event),
        WebhookFormat::Discord => discord(event),
    }
    .to_string()
}

/// Returns the part of a chat message that follows the symbol, with `quote` around the names of the
/// level and the indicator. The caller escapes the symbol, which is the only untrusted text.
fn predicate(event: &CrossingEvent, quote: &str) -> String {
    let Crossing { level, direction, minute, close, value } = &event.crossing;
    let side = if *direction == Direction::Up { "above" } else { "below" };
    let of = match &*event.indicator {
        vwapd_core::indicator::SESSION_INDICATOR => String::new(),
        other => format!(" of {quote}{other}{quote}"),
    };
    // Round the level to eight significant digits, which are enough for a human reader.
    let value = format!("{value:.7e}").parse().unwrap_or(*value);
    format!(
        "crossed {side} {quote}{level}{quote}{of}: close {close}, level {value}, bar of {minute}"
    )
}

/// Returns a Slack message. The symbol is escaped, because Slack reads text between angle brackets
/// as a mention or a link, even in plain text.
fn slack(event: &CrossingEvent) -> Value {
    let symbol = event.symbol.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;");
    let text = format!("{symbol} {}", predicate(event, ""));
    json!({
        "text": text,
        "blocks": [{ "type": "section", "text": { "type": "plain_text", "text": text, "emoji": false } }],
        "mrkdwn": false,
        "parse": "none",
        "link_names": false,
        "unfurl_links": false,
        "unfurl_media": false,
    })
}

/// Returns a Discord message that mentions nobody. Each punctuation mark in the symbol gets a
/// backslash, which makes Discord show the mark literally.
fn discord(event: &CrossingEvent) -> Value {
    let escape = |c: char| c.is_ascii_punctuation().then_some('\\').into_iter().chain([c]);
    let symbol: String =
        event.symbol.chars().filter(|c| !c.is_control()).flat_map(escape).collect();
    json!({
        "content": format!("{symbol} {}", predicate(event, "`")),
        "allowed_mentions": { "parse": [] },
    })
}

#[cfg(test)]
mod tests {
    use vwapd_core::market::Minute;

    use super::*;

    fn sent(format: WebhookFormat, symbol: &str) -> Value {
        let level = "vwap_upper_2sd".into();
        let minute = Minute(29_000_000);
        let value = 0.000_012_345_678_912;
        let crossing = Crossing { level, direction: Direction::Up, minute, close: 2e-5, value };
        let event = CrossingEvent { symbol: symbol.into(), indicator: "vwap".into(), crossing };
        serde_json::from_str(&body(format, &event)).unwrap()
    }

    #[test]
    fn a_symbol_stays_text_and_mentions_nobody() {
        let slack = sent(WebhookFormat::Slack, "<!channel>&*A*");
        let text = "&lt;!channel&gt;&amp;*A* crossed above vwap_upper_2sd: close 0.00002, \
            level 0.000012345679, bar of 2025-02-19T21:20:00Z";
        assert_eq!((&slack["text"], &slack["mrkdwn"]), (&json!(text), &json!(false)));
        assert_eq!(slack["blocks"][0]["text"]["type"], "plain_text");

        let discord = sent(WebhookFormat::Discord, "@everyone<@1>`_A_");
        let content = discord["content"].as_str().unwrap();
        assert!(content.starts_with(r"\@everyone\<\@1\>\`\_A\_ crossed"), "{content}");
        assert_eq!(discord["allowed_mentions"], json!({ "parse": [] }));
    }
}
