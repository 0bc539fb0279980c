//! This file reads stored bars. The server packs many bars into each result row, which saves both
//! sides the cost of one protocol message for each bar.

use sqlx::Row;
use sqlx::postgres::PgRow;
use vwapd_core::market::{Candle, Minute, Span, Symbol, Time};
use vwapd_core::series::KnownBar;

use super::connection::{ConnectionPool, TimedConnection, decode, statement};
use super::copy::EPOCH_MILLIS;
use super::courtesy::Courtesy;
use super::dialect::PostgresDialect;
use super::literal;
use crate::store::dialect::SqlDialect;
use crate::store::schema::{SymbolIndex, source_from_initial};
use crate::store::sql::minute;
use crate::store::{DatabaseError, KnownBarSink};

/// Up to this many symbols, looking up each bar in the index is faster than reading the bars of all
/// symbols.
const FEW_SYMBOLS: usize = 16;
/// Looking up each bar is also faster if at most one in this many stored symbols is requested.
const FEW_AMONG: usize = 25;
/// The most minutes in one statement. This keeps a statement far below the time limit even if it
/// must pass over the bars of many other symbols.
const MINUTES_PER_STATEMENT: i64 = 1500;
/// The length of the header of a one-dimensional array in PostgreSQL's binary format.
const ARRAY_HEADER_BYTES: usize = 20;

/// What a scan is for.
#[derive(Clone, Copy)]
pub enum ScanKind<'a> {
    /// Someone waits for the bars, as a starting feed does. The scan leaves out `known_at`.
    Urgent,
    /// The bars are for an export. The scan reads `known_at` too, and gives way to writers.
    Bulk(&'a Courtesy),
}

impl ScanKind<'_> {
    /// Returns the most requested bars in one statement. An urgent scan only has to stay far below
    /// the time limit. A bulk scan's statements are short, so that it soon notices a writer.
    const fn bars_per_statement(self) -> i64 {
        match self {
            Self::Urgent => 600_000,
            Self::Bulk(_) => 10_000,
        }
    }
}

/// Settings that force an index scan. The statistics of the newest chunk are always out of date and
/// would mislead the planner, while an index scan always suits these queries.
const PLAN: &str = "SET LOCAL enable_seqscan = off; SET LOCAL enable_bitmapscan = off; \
    SET LOCAL enable_sort = off; SET LOCAL enable_hashagg = off; \
    SET LOCAL max_parallel_workers_per_gather = 0";

/// Passes the symbols' bars in `span` to `sink`. It reads the span piece by piece, and after an
/// empty piece it skips ahead to the next stored bar.
pub async fn scan_bars(
    pool: &ConnectionPool,
    symbols: &[Symbol],
    span: Span,
    kind: ScanKind<'_>,
    sink: KnownBarSink<'_>,
) -> Result<(), DatabaseError> {
    if symbols.is_empty() {
        return Ok(());
    }
    let mut transaction = pool.begin().await?;
    let link = &mut transaction.link;
    // The method is chosen before `PLAN` is applied, because counting the symbols is slow under
    // those settings.
    let access = ScanMethod::choose(link, symbols.len()).await?;
    link.script(PLAN).await?;
    let index = SymbolIndex::new(symbols);
    let names = literal::names(symbols);
    let step = (kind.bars_per_statement() / symbols.len() as i64).clamp(1, MINUTES_PER_STATEMENT);
    let mut rest = span;
    while !rest.is_empty() {
        if let ScanKind::Bulk(courtesy) = kind {
            courtesy.give_way(link).await?;
        }
        let piece = rest.intersect(Span::new(rest.start, rest.start + step));
        let mut is_empty = true;
        let receive = |row: PgRow| {
            is_empty = false;
            read_bars(&row, &index, sink)
                .ok_or_else(|| sqlx::Error::Protocol("malformed arrays of bars".into()))
        };
        link.stream(statement(query(access, kind, piece)).bind(&names), receive).await?;
        rest.start = piece.end;
        if is_empty && !rest.is_empty() {
            rest.start = first_bar(link, rest).await?.unwrap_or(rest.end);
        }
    }
    transaction.commit().await
}

/// How a query finds the bars of the requested symbols.
#[derive(Clone, Copy)]
enum ScanMethod {
    /// The server looks up each symbol and minute in the index.
    LookUp,
    /// The server reads the bars of all symbols, and sends only the requested bars.
    Filter,
    /// The server sends the bars of all symbols, and [`read_bars`] skips the unwanted bars. This is
    /// used when nearly all symbols are requested, since filtering would then cost the server more
    /// than it saves.
    Everything,
}

impl ScanMethod {
    async fn choose(
        link: &mut TimedConnection,
        symbol_count: usize,
    ) -> Result<Self, DatabaseError> {
        if symbol_count <= FEW_SYMBOLS {
            return Ok(Self::LookUp);
        }
        let counted = decode::<(i64,)>(&link.script("SELECT count(*) FROM vwapd_symbols").await?)?;
        Ok(match counted.first().map_or(0, |(all,)| *all as usize) {
            all if all >= symbol_count * FEW_AMONG => Self::LookUp,
            all if all > symbol_count * 5 / 4 => Self::Filter,
            _ => Self::Everything,
        })
    }
}

/// Returns the query for the bars in `span`, in which `$1` is the list of symbols.
///
/// A result row has arrays of times, symbols and the sources' initials, three byte strings of float
/// pairs, and an array of `known_at`. A null quote volume is sent as NaN.
fn query(access: ScanMethod, kind: ScanKind, span: Span) -> String {
    // A point is the cheapest way to send two floats.
    let pairs = ["open, high", "low, close", "volume, coalesce(quote_volume, 'NaN')"]
        .map(|pair| format!("string_agg(point_send(point({pair})), '')"));
    let known_at = match kind {
        ScanKind::Urgent => "ARRAY[NULL::timestamptz]",
        ScanKind::Bulk(_) => "array_agg(known_at)",
    };
    let rest = format!(
        r#"array_agg(symbol), array_agg(source::"char"), {}, {known_at} FROM vwapd_candles WHERE {}"#,
        pairs.join(", "),
        literal::within("time", span)
    );
    match access {
        ScanMethod::LookUp => format!(
            "SELECT array_agg(time), {rest} AND symbol = ANY($1) \
             AND time = ANY(ARRAY(SELECT generate_series({}, {}, '1 minute'))) HAVING count(*) > 0",
            literal::time(span.start.start()),
            literal::time(span.last().start())
        ),
        // IS TRUE keeps the list of symbols out of the index condition. Before PostgreSQL 17, the
        // index scan would otherwise run once for each symbol.
        ScanMethod::Filter => {
            format!("SELECT ARRAY[time], {rest} AND (symbol = ANY($1)) IS TRUE GROUP BY time")
        }
        ScanMethod::Everything => format!("SELECT ARRAY[time], {rest} GROUP BY time"),
    }
}

/// Iterates over the elements of a one-dimensional array in binary format, after its header. A null
/// element has no bytes.
#[derive(Clone)]
struct Elements<'a>(&'a [u8]);

impl<'a> Iterator for Elements<'a> {
    type Item = &'a [u8];

    fn next(&mut self) -> Option<&'a [u8]> {
        let (length, rest) = self.0.split_first_chunk()?;
        let element;
        (element, self.0) = rest.split_at_checked(i32::from_be_bytes(*length).max(0) as usize)?;
        Some(element)
    }
}

/// Unpacks one result row of [`query`], and passes the bars of the requested symbols to `sink`.
/// Returns `None` if the row is malformed.
fn read_bars(row: &PgRow, index: &SymbolIndex, sink: KnownBarSink<'_>) -> Option<()> {
    let bytes = |column: usize| row.try_get_raw(column).ok()?.as_bytes().ok();
    let array = |column| bytes(column)?.get(ARRAY_HEADER_BYTES..).map(Elements);
    let pairs = |column| {
        let pairs = bytes(column)?.as_chunks().0.as_chunks::<2>().0;
        Some(pairs.iter().map(|pair| pair.map(f64::from_be_bytes)))
    };
    // An array may have a single element, which `cycle` repeats for every bar.
    let times = array(0)?.cycle().zip(array(6)?.cycle());
    let labels = times.zip(array(1)?).zip(array(2)?);
    let numbers = pairs(3)?.zip(pairs(4)?).zip(pairs(5)?);
    for ((((time, known_at), symbol), source), numbers) in labels.zip(numbers) {
        let Some(index) = index.get(symbol) else { continue };
        let (([open, high], [low, close]), [volume, quote_volume]) = numbers;
        let mut candle = Candle::new(decode_time(time)?, open, high, low, close, volume);
        candle.quote_volume = Some(quote_volume).filter(|number| !number.is_nan());
        let source = source_from_initial(source);
        sink(index, KnownBar { candle, source, known_at: decode_time(known_at) });
    }
    Some(())
}

/// Returns the time of a `timestamptz` in binary format, or `None` for a null.
fn decode_time(bytes: &[u8]) -> Option<Time> {
    Some(Time::from_millis(i64::from_be_bytes(bytes.try_into().ok()?) / 1000 + EPOCH_MILLIS))
}

/// Returns the minute of the first bar of any symbol in `span`. Callers use it to skip long periods
/// without bars.
pub async fn first_bar(
    link: &mut TimedConnection,
    span: Span,
) -> Result<Option<Minute>, DatabaseError> {
    let query = format!(
        "SELECT {} FROM vwapd_candles WHERE {} ORDER BY time LIMIT 1",
        PostgresDialect.seconds("time"),
        literal::within("time", span)
    );
    Ok(decode(&link.script(&query).await?)?.pop().map(|(seconds,)| minute(seconds)))
}
