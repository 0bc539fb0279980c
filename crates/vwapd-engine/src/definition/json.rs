//! Converts a definition to and from the JSON that the database holds.
//!
//! The keys are described in docs/definitions.md, and none of them may change.

use serde::{Deserialize, Serialize};
use vwapd_core::composite::Member;
use vwapd_core::indicator::VwapSettings;
use vwapd_core::vwap::{Calendar, TradingDays, parse, spell};

/// The `calendar` value that US stocks have by default: every day has a session, and `rth` ends
/// early on half days.
const EVERY_DAY_WITH_XNYS_CLOSES: &str = "none, with XNYS closes";
/// The `calendar` value for trading days that come from a file, whose lines are in `dates`.
const FILE: &str = "file";

#[derive(Serialize, Deserialize)]
struct DefinitionJson {
    timezone: String,
    session_start: String,
    calendar: String,
    /// The lines of the calendar's file, or nothing if the calendar is built in.
    #[serde(default, skip_serializing_if = "String::is_empty")]
    dates: String,
    price: String,
    bands: String,
    extra_bands: Vec<String>,
    rolling: Vec<String>,
    anchors: Vec<String>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    members: Vec<MemberJson>,
}

#[derive(Serialize, Deserialize)]
struct MemberJson {
    symbol: String,
    price: String,
    patience: i64,
}

/// Returns the stored text of a definition. Equal settings always produce the same text.
pub fn write(vwap: &VwapSettings, members: &[Member]) -> String {
    let Calendar { zone, start, trading_days } = &vwap.calendar;
    let calendar = match trading_days {
        TradingDays::AllWithXnysCloses => EVERY_DAY_WITH_XNYS_CLOSES,
        other => other.name().unwrap_or("none"),
    };
    let dates = match trading_days {
        TradingDays::Listed(list) => spell::date_list(list),
        _ => String::new(),
    };
    // The order of the anchors in a config affects no value, so it must not affect the text.
    let mut anchors: Vec<String> = vwap.anchors.iter().map(spell::anchor).collect();
    anchors.sort();
    let member = |member: &Member| MemberJson {
        symbol: member.symbol.to_string(),
        price: member.price.name().into(),
        patience: member.patience,
    };
    let json = DefinitionJson {
        timezone: zone.iana_name().unwrap_or("UTC").into(),
        session_start: spell::time_of_day(*start),
        calendar: calendar.into(),
        dates,
        price: vwap.price.name().into(),
        bands: vwap.bands.name().into(),
        extra_bands: vwap.extra_bands.iter().map(f64::to_string).collect(),
        rolling: vwap.rolling.iter().map(ToString::to_string).collect(),
        anchors,
        members: members.iter().map(member).collect(),
    };
    // Serializing cannot fail, because the struct holds only strings and integers.
    serde_json::to_string(&json).unwrap_or_default()
}

/// Parses the stored text of a definition into its settings and its composite members.
pub fn read(text: &str) -> Result<(VwapSettings, Vec<Member>), String> {
    fn each<T>(texts: &[String], read: fn(&str) -> Result<T, String>) -> Result<Vec<T>, String> {
        texts.iter().map(|text| read(text)).collect()
    }
    let json: DefinitionJson = serde_json::from_str(text).map_err(|error| error.to_string())?;
    let read_dates = |name: &str| match name {
        FILE => Ok(json.dates.clone()),
        _ => Err("no such calendar"),
    };
    let trading_days = match json.calendar.as_str() {
        EVERY_DAY_WITH_XNYS_CLOSES => TradingDays::AllWithXnysCloses,
        name => parse::trading_days(name, read_dates)?,
    };
    let vwap = VwapSettings {
        calendar: Calendar {
            zone: parse::zone(&json.timezone)?,
            start: parse::time_of_day(&json.session_start)?,
            trading_days,
        },
        bands: parse::band_method(&json.bands)?,
        extra_bands: each(&json.extra_bands, parse::band_multiplier)?,
        price: parse::price(&json.price)?,
        rolling: each(&json.rolling, parse::window)?,
        anchors: each(&json.anchors, parse::anchor)?,
    };
    let mut members = vec![];
    for MemberJson { symbol, price, patience } in json.members {
        let patience = patience.clamp(0, 7 * 1440);
        members.push(Member { symbol: symbol.into(), price: parse::price(&price)?, patience });
    }
    Ok((vwap, members))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_stored_text_reads_back_and_does_not_change() {
        let stored = concat!(
            r#"{"timezone":"America/Chicago","session_start":"17:00","calendar":"file","#,
            r#""dates":"weekend fri sat\n2025-07-03 13:15\n2025-07-05 open\n2025-07-07 closed","#,
            r#""price":"traded","bands":"weighted","extra_bands":["0.1","2.5"],"rolling":["5","24h"],"#,
            r#""anchors":["asia=19:00-02:30","ipo=2025-03-14T13:30:00.25Z","rth=rth","w=week"],"#,
            r#""members":[{"symbol":"A","price":"close","patience":17}]}"#
        );
        let (mut vwap, members) = read(stored).unwrap();
        assert_eq!(write(&vwap, &members), stored);
        for trading_days in [
            TradingDays::All,
            TradingDays::AllWithXnysCloses,
            TradingDays::Weekdays,
            TradingDays::Xnys,
        ] {
            vwap.calendar.trading_days = trading_days;
            assert_eq!(read(&write(&vwap, &[])).unwrap(), (vwap.clone(), vec![]));
        }
        assert!(read(&stored.replace("Chicago", "Nowhere")).is_err());
    }
}
