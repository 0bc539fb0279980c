//! This file writes values as SQL text, for scripts that take no parameters and for conditions in
//! which the planner must see a constant.

use vwapd_core::market::{Span, Symbol, Time};

pub fn time(time: Time) -> String {
    format!("'{}'::timestamptz", time.to_jiff())
}

/// Returns the condition that a time column lies in `span`. The bounds are constants, so
/// TimescaleDB can select the chunks while it plans the statement.
pub fn within(column: &str, span: Span) -> String {
    format!("{column} >= {} AND {column} < {}", time(span.start.start()), time(span.end.start()))
}

/// Returns the symbols that PostgreSQL can store, which are those without a NUL.
pub fn names(symbols: &[Symbol]) -> Vec<&str> {
    symbols.iter().map(|symbol| &**symbol).filter(|name| !name.contains('\0')).collect()
}

/// Returns an expression for any text. The text is encoded in hexadecimal, which needs no escaping
/// under any server setting.
pub fn text(text: &str) -> String {
    let digits: String = text.bytes().map(|byte| format!("{byte:02x}")).collect();
    format!("convert_from(decode('{digits}', 'hex'), 'UTF8')")
}
