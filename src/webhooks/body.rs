//! Formats events as the request body for a JSON, Slack or Discord receiver. This file does no I/O.

use serde_json::{Value, json};
use vwapd_core::series::{Crossing, Direction};
use vwapd_engine::crossing::{CrossingEvent, digest};

use super::event::{EventJson, event_id};
use crate::config::WebhookFormat;

/// The most characters in a section of a Slack message. Bytes are counted, which are never fewer.
const SLACK_LENGTH: usize = 3000;
/// The same for the content of a Discord message.
const DISCORD_LENGTH: usize = 2000;

/// The body of one request, with the events that it holds.
pub struct WebhookMessage {
    /// The header `webhook-id`. For a single event, it is the event's id.
    pub id: String,
    pub body: String,
    pub events: Vec<CrossingEvent>,
}

impl WebhookMessage {
    /// Makes a message of `first`. A chat message has a line for each event, and also takes as many
    /// of the `later` events, from the front, as the service allows.
    pub fn new(format: WebhookFormat, first: CrossingEvent, later: &[CrossingEvent]) -> Self {
        let mut events = vec![first];
        let body = match format {
            WebhookFormat::Json => json!(EventJson::of(&events[0])),
            WebhookFormat::Slack => slack(&fill(&mut events, later, slack_line, SLACK_LENGTH)),
            WebhookFormat::Discord => {
                discord(&fill(&mut events, later, discord_line, DISCORD_LENGTH))
            }
        };
        let ids = Vec::from_iter(events.iter().map(event_id));
        let id = match &ids[..] {
            [id] => id.clone(),
            ids => format!("msg_{}", digest(&Vec::from_iter(ids.iter().map(String::as_str)))),
        };
        Self { id, body: body.to_string(), events }
    }
}

/// Adds `later` events to `events` while their lines fit into `length`, and returns all the lines.
fn fill(
    events: &mut Vec<CrossingEvent>,
    later: &[CrossingEvent],
    line_of: fn(&CrossingEvent) -> String,
    length: usize,
) -> String {
    let mut text = line_of(&events[0]);
    for event in later {
        let line = line_of(event);
        if text.len() + 1 + line.len() > length {
            break;
        }
        text.extend(["\n", &line]);
        events.push(event.clone());
    }
    text
}

/// Returns the part of a chat message that follows the symbol, with `quote` around the names of the
/// level and the indicator. The caller escapes the symbol, which is the only untrusted text.
fn predicate(event: &CrossingEvent, quote: &str) -> String {
    let Crossing { level, direction, minute, close, value, outliers, overrides } = &event.crossing;
    let side = if *direction == Direction::Up { "above" } else { "below" };
    let of = match &*event.indicator {
        vwapd_core::indicator::SESSION_INDICATOR => String::new(),
        other => format!(" of {quote}{other}{quote}"),
    };
    // Round the level to eight significant digits, which are enough for a human reader.
    let value = format!("{value:.7e}").parse().unwrap_or(*value);
    let mut text = format!(
        "crossed {side} {quote}{level}{quote}{of}: close {close}, level {value}, bar of {minute}"
    );
    for (count, noun) in [(*outliers, "outlier"), (*overrides, "override")] {
        match count {
            0 => {}
            1 => text += &format!(", includes 1 {noun}"),
            _ => text += &format!(", includes {count} {noun}s"),
        }
    }
    text
}

/// The symbol is escaped, because Slack reads text between angle brackets as a mention or a link,
/// even in plain text.
fn slack_line(event: &CrossingEvent) -> String {
    let symbol = event.symbol.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;");
    format!("{} {}", symbol.replace(char::is_control, ""), predicate(event, ""))
}

fn slack(text: &str) -> Value {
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

/// Each punctuation mark in the symbol gets a backslash, which makes Discord show the mark literally.
fn discord_line(event: &CrossingEvent) -> String {
    let escape = |c: char| c.is_ascii_punctuation().then_some('\\').into_iter().chain([c]);
    let symbol: String =
        event.symbol.chars().filter(|c| !c.is_control()).flat_map(escape).collect();
    format!("{symbol} {}", predicate(event, "`"))
}

/// Returns a Discord message that mentions nobody.
fn discord(text: &str) -> Value {
    json!({ "content": text, "allowed_mentions": { "parse": [] } })
}

#[cfg(test)]
mod tests {
    use vwapd_core::market::Minute;

    use super::*;

    fn sent(format: WebhookFormat, symbol: &str) -> Value {
        let level = "vwap_upper_2sd".into();
        let minute = Minute(29_000_000);
        let value = 0.000_012_345_678_912;
        let crossing = Crossing {
            level,
            direction: Direction::Up,
            minute,
            close: 2e-5,
            value,
            outliers: 0,
            overrides: 0,
        };
        let event = CrossingEvent { symbol: symbol.into(), indicator: "vwap".into(), crossing };
        serde_json::from_str(&WebhookMessage::new(format, event, &[]).body).unwrap()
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
