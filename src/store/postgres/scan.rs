//! Reading stored bars.

use super::connection::{Link, Pool, decode};
use super::{copy, literal};
use crate::market::{Minute, Span, Symbol, Time};
use crate::store::BarSink;
use crate::store::changes::Failure;
use crate::store::schema::SymbolIndex;

const MINUTES_PER_DAY: i64 = 1440;
/// Up to this many symbols, looking up each bar beats reading those of all symbols.
const FEW_SYMBOLS: usize = 16;
/// Keeps each statement far inside the time limit.
const BARS_PER_STATEMENT: i64 = 600_000;

pub async fn scan_bars(
    pool: &Pool,
    symbols: &[Symbol],
    span: Span,
    sink: BarSink<'_>,
) -> Result<(), Failure> {
    if symbols.is_empty() {
        return Ok(());
    }
    let mut transaction = pool.begin().await?;
    let link = &mut transaction.link;
    // The newest chunk's statistics are always behind, and the index is always right.
    link.script("SET LOCAL enable_seqscan = off").await?;
    let index = SymbolIndex::new(symbols);
    let names = literal::texts(symbols.iter().map(|symbol| &**symbol));
    let step = (BARS_PER_STATEMENT / symbols.len() as i64).clamp(1, 2 * MINUTES_PER_DAY);
    let mut rest = span;
    while !rest.is_empty() {
        let piece = rest.intersect(Span::new(rest.start, rest.start + step));
        let mut is_empty = true;
        let receive = |message: &[u8]| {
            copy::decode_bar(message, |symbol, candle, source| {
                is_empty = false;
                if let Some(index) = index.get(symbol) {
                    sink(index, candle, source);
                }
            })
            .ok_or_else(|| sqlx::Error::Protocol("a row of vwapd_candles is malformed".into()))
        };
        link.copy_out(&copy_statement(&names, symbols.len(), piece), receive).await?;
        rest.start = piece.end;
        if is_empty && !rest.is_empty() {
            rest.start = first_bar(link, rest).await?.unwrap_or(rest.end);
        }
    }
    transaction.commit().await
}

fn copy_statement(names: &str, count: usize, span: Span) -> String {
    let filter = if count <= FEW_SYMBOLS {
        let (first, last) = (literal::time(span.start.start()), literal::time(span.last().start()));
        format!(
            "time = ANY(ARRAY(SELECT generate_series({first}, {last}, '1 minute'))) \
             AND symbol = ANY({names})"
        )
    } else {
        // IS TRUE keeps the list out of the index scan, which before version 17 would run once per symbol.
        format!("(symbol = ANY({names})) IS TRUE")
    };
    format!(
        "COPY (SELECT {} FROM vwapd_candles WHERE {} AND {filter}) TO STDOUT (FORMAT binary)",
        copy::BAR_COLUMNS,
        literal::within("time", span)
    )
}

/// Of any symbol; it lets a scan jump over years without bars.
async fn first_bar(link: &mut Link, span: Span) -> Result<Option<Minute>, Failure> {
    let query = format!(
        "SELECT date_part('epoch', time)::int8 FROM vwapd_candles WHERE {} ORDER BY time LIMIT 1",
        literal::within("time", span)
    );
    let first = decode::<(i64,)>(&link.script(&query).await?)?;
    Ok(first.first().map(|&(seconds,)| Minute::containing(Time::from_seconds(seconds))))
}
