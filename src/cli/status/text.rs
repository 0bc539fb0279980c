//! Turns the replies of `/api/v1/status` into lines for an operator. This file does no I/O.

use serde_json::Value;

/// The most items of a list that are named.
const NAMED: usize = 8;

/// Returns a line for each feed, and then the problems by cause.
pub fn of_feeds(status: &Value) -> Vec<String> {
    let mut lines = vec![];
    for feed in items(&status["feeds"]) {
        lines.push(feed_line(feed));
        lines.extend(items(&feed["problems"]).iter().map(|it| field("not ready", text(it))));
        lines.extend(items(&feed["warnings"]).iter().map(|it| field("warning", text(it))));
    }
    for group in items(&status["problems"]) {
        let count = group["count"].as_u64().unwrap_or_default() as usize;
        let [cause, feed, since] = ["cause", "feed", "since"].map(|key| text(&group[key]));
        lines.push(String::new());
        lines.push(format!("{cause} in {feed}, since {since}"));
        lines.push(field("symbols", &list(items(&group["symbols"]).iter().map(text), count)));
        // The detail is that of the first symbol.
        let owner =
            if count > 1 { format!("{}: ", text(&group["symbols"][0])) } else { String::new() };
        lines.push(field("detail", &format!("{owner}{}", text(&group["detail"]))));
        lines.push(field("advice", text(&group["advice"])));
    }
    lines.push(String::new());
    for (key, label) in [("with_outliers", "an outlier"), ("with_overrides", "an override")] {
        let names = items(&status[key]);
        if !names.is_empty() {
            lines.push(format!(
                "Values that count {label}: {}",
                list(names.iter().map(text), names.len())
            ));
        }
    }
    let is_active = items(&status["feeds"]).iter().any(|feed| feed["role"] == "active");
    lines.push(match items(&status["problems"]) {
        [] if is_active => "No symbol has a problem.".into(),
        [] => "This daemon leads no feed, so it knows of no symbol's problem.".into(),
        _ => "`vwapd status SYMBOL` shows the missing minutes and the command that would help."
            .into(),
    });
    lines
}

fn feed_line(feed: &Value) -> String {
    let [name, venue, role] = ["name", "venue", "role"].map(|key| text(&feed[key]));
    let readiness = if feed["ready"] == true { "ready" } else { "not ready" };
    let mut line = format!("feed {name} ({venue}): {role}, {readiness}");
    if role == "active" {
        line +=
            &format!("; symbols: {}, incomplete: {}", feed["symbols"], feed["incomplete_symbols"]);
    }
    if feed["connections_wanted"] != 0 {
        line +=
            &format!("; connections: {} of {}", feed["connections"], feed["connections_wanted"]);
    }
    if let Some(time) = feed["newest_bar"].as_str() {
        line += &format!("; newest bar: {time}");
    }
    line
}

/// Returns one symbol's values, its problem, its revisions and the command that would help.
pub fn of_symbol(status: &Value) -> Vec<String> {
    let verdict = if status["complete"] == true { "complete" } else { "incomplete" };
    let mut lines =
        vec![format!("{} (feed {}): {verdict}", text(&status["symbol"]), text(&status["feed"]))];
    if let Some(time) = status["time"].as_str() {
        lines.push(field("newest bar", &format!("{time}, close {}", status["price"])));
    }
    lines.extend(items(&status["rows"]).iter().map(|row| field("value", &row_text(row))));
    let problem = &status["problem"];
    if !problem.is_null() {
        lines.push(field(
            "problem",
            &format!("{}, since {}", text(&problem["cause"]), text(&problem["since"])),
        ));
        lines.push(field("detail", text(&problem["detail"])));
    }
    let runs = items(&status["missing"]);
    if !runs.is_empty() {
        let run = |run: &Value| format!("{} until {}", text(&run["start"]), text(&run["end"]));
        let runs = list(runs.iter().map(run), runs.len());
        lines.push(field("missing", &format!("{} min: {runs}", problem["missing_minutes"])));
    }
    lines.extend(status["last_error"].as_str().map(|error| field("last error", error)));
    lines.extend(
        status["next_try_seconds"]
            .as_f64()
            .map(|it| field("next try", &format!("in {} s", it.ceil()))),
    );
    let outliers = items(&status["outliers"]);
    if !outliers.is_empty() {
        lines.push(field("outliers", &list(outliers.iter().map(text), outliers.len())));
    }
    lines
        .extend(items(&status["revisions"]).iter().map(|it| field("revision", &revision_text(it))));
    lines.extend(
        status["database_error"]
            .as_str()
            .map(|error| field("revisions", &format!("unknown ({error})"))),
    );
    lines.extend(problem["advice"].as_str().map(|advice| field("advice", advice)));
    if let Some(command) = status["command"].as_str() {
        lines.push(field("command", command));
        if command.starts_with("vwapd override") {
            lines.push(field("", "If you know the right bar, give --bar OPEN,HIGH,LOW,CLOSE,VOLUME in place of --drop."));
        }
    }
    lines
}

fn row_text(row: &Value) -> String {
    let [vwap, lower, upper] =
        ["vwap", "vwap_lower_2sd", "vwap_upper_2sd"].map(|key| rounded(&row["value_data"][key]));
    let metadata = &row["metadata"];
    let verdict = if metadata["complete"] == true { "complete" } else { "incomplete" };
    let mut line =
        format!("{} {vwap}, 2σ bands {lower} to {upper}, {verdict}", text(&row["indicator_type"]));
    for key in ["outliers", "overrides"] {
        line.extend(metadata.get(key).map(|count| format!(", {key}: {count}")));
    }
    line.extend(metadata["price_warning"].as_str().map(|warning| format!("; {warning}")));
    line
}

fn revision_text(revision: &Value) -> String {
    let [time, changed_at, cause] = ["time", "changed_at", "cause"].map(|key| text(&revision[key]));
    let [old, new] = ["old_close", "new_close"].map(|key| match revision[key].as_f64() {
        Some(close) => format!("close {close}"),
        None => "no bar".into(),
    });
    let has_bar = revision["old_close"].is_number() || revision["new_close"].is_number();
    let change = if has_bar { format!("{old} became {new}") } else { "still no bar".into() };
    let mut line = format!("{time}: {change}, by {cause} at {changed_at}");
    line.extend(revision["reason"].as_str().map(|reason| format!(" ({reason})")));
    line
}

/// Rounds to eight significant digits, which are enough for a human reader.
fn rounded(number: &Value) -> f64 {
    format!("{:.7e}", number.as_f64().unwrap_or(f64::NAN)).parse().unwrap_or(f64::NAN)
}

fn field(label: &str, value: &str) -> String {
    format!("  {label:<12}{value}")
}

/// Names the first few of `count` items, and counts the others.
fn list(items: impl Iterator<Item = impl Into<String>>, count: usize) -> String {
    let named: Vec<String> = items.take(NAMED).map(Into::into).collect();
    match count.saturating_sub(named.len()) {
        0 => named.join(", "),
        more => format!("{} and {more} more", named.join(", ")),
    }
}

fn items(value: &Value) -> &[Value] {
    value.as_array().map_or(&[], Vec::as_slice)
}

fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_default()
}
