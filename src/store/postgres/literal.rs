//! Values as SQL text, for where there are no parameters or the planner must see a constant.

use crate::market::{Span, Time};

pub fn time(time: Time) -> String {
    format!("'{}'::timestamptz", time.to_jiff())
}

/// A condition from which TimescaleDB picks the chunks while it plans.
pub fn within(column: &str, span: Span) -> String {
    format!("{column} >= {} AND {column} < {}", time(span.start.start()), time(span.end.start()))
}

/// A `text[]`, which reads the same whatever `standard_conforming_strings` is.
pub fn texts<'a>(texts: impl IntoIterator<Item = &'a str>) -> String {
    let mut array = String::from("E'{");
    // No stored text holds a NUL.
    for (index, text) in texts.into_iter().filter(|text| !text.contains('\0')).enumerate() {
        array.push_str(if index == 0 { "\"" } else { ",\"" });
        for character in text.chars() {
            match character {
                '\'' => array.push_str("''"),
                '"' => array.push_str(r#"\\""#),
                '\\' => array.push_str(r"\\\\"),
                other => array.push(other),
            }
        }
        array.push('"');
    }
    array + "}'::text[]"
}
