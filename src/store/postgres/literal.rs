//! Values as SQL text, for where there are no parameters or the planner must see a constant.

use vwapd_core::market::{Span, Symbol, Time};

pub fn time(time: Time) -> String {
    format!("'{}'::timestamptz", time.to_jiff())
}

/// A condition from which TimescaleDB picks the chunks while it plans.
pub fn within(column: &str, span: Span) -> String {
    format!("{column} >= {} AND {column} < {}", time(span.start.start()), time(span.end.start()))
}

/// The names that PostgreSQL can hold.
pub fn names(symbols: &[Symbol]) -> Vec<&str> {
    symbols.iter().map(|symbol| &**symbol).filter(|name| !name.contains('\0')).collect()
}

/// In hexadecimal, which needs no escaping under any setting.
pub fn text(text: &str) -> String {
    let digits: String = text.bytes().map(|byte| format!("{byte:02x}")).collect();
    format!("convert_from(decode('{digits}', 'hex'), 'UTF8')")
}
