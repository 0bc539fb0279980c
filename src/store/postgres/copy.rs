//! This file encodes rows, bars and the rows of any other table in PostgreSQL's binary COPY format.

use vwapd_core::indicator::Row;
use vwapd_core::market::Time;
use vwapd_engine::batch::StoredBar;

use crate::store::sql::SqlValue;

pub const BAR_COLUMNS: &str = "time, open, high, low, close, volume, quote_volume, symbol, source";

/// The start of the stream: the signature, no flags and no header extension.
const HEADER: &[u8] = b"PGCOPY\n\xff\r\n\0\0\0\0\0\0\0\0\0";
const TRAILER: &[u8] = &(-1_i16).to_be_bytes();
/// The field length that stands for a null.
const NULL: i32 = -1;
/// The byte that precedes the text of a `jsonb` field.
const JSONB_VERSION: char = '\x01';
/// The start of the year 2000, from which PostgreSQL counts time, in Unix milliseconds.
pub const EPOCH_MILLIS: i64 = 946_684_800_000;
const TUPLES_PER_PIECE: usize = 256;

/// A buffer of encoded table rows.
struct Tuples(Vec<u8>);

impl Tuples {
    fn start(&mut self, fields: i16) {
        self.0.extend(fields.to_be_bytes());
    }

    fn field(&mut self, bytes: impl AsRef<[u8]>) {
        let bytes = bytes.as_ref();
        self.0.extend((bytes.len() as i32).to_be_bytes());
        self.0.extend_from_slice(bytes);
    }

    fn time(&mut self, time: Time) {
        self.field(time.millis().saturating_sub(EPOCH_MILLIS).saturating_mul(1000).to_be_bytes());
    }
}

/// Encodes the entries lazily, in pieces of [`TUPLES_PER_PIECE`]. The first piece starts with the
/// header, and the last piece ends with the trailer.
fn pieces<T>(
    entries: &[T],
    mut encode: impl FnMut(&mut Tuples, &T),
) -> impl Iterator<Item = Vec<u8>> {
    let last = entries.len().div_ceil(TUPLES_PER_PIECE);
    entries.chunks(TUPLES_PER_PIECE).zip(1..).map(move |(entries, number)| {
        let mut tuples = Tuples(Vec::with_capacity(entries.len() * 512));
        if number == 1 {
            tuples.0.extend(HEADER);
        }
        entries.iter().for_each(|entry| encode(&mut tuples, entry));
        if number == last {
            tuples.0.extend(TRAILER);
        }
        tuples.0
    })
}

/// Encodes rows, with their fields in the order of [`crate::store::schema::ROW_COLUMNS`].
pub fn encode_rows(rows: &[&Row]) -> impl Iterator<Item = Vec<u8>> + Send {
    let mut json = String::new();
    pieces(rows, move |tuples, row| {
        tuples.start(7);
        tuples.field(&*row.symbol);
        tuples.field(&row.indicator.name);
        tuples.field("1min");
        tuples.time(row.minute().start());
        tuples.time(row.session.period.end);
        for write in [Row::write_value_data, Row::write_metadata] {
            json.clear();
            json.push(JSONB_VERSION);
            write(row, &mut json);
            tuples.field(&json);
        }
    })
}

/// Encodes bars, with their fields in the order of [`BAR_COLUMNS`], followed by `known_at`.
pub fn encode_bars(bars: &[&StoredBar], known_at: Time) -> impl Iterator<Item = Vec<u8>> + Send {
    pieces(bars, move |tuples, StoredBar { symbol, candle, source }| {
        tuples.start(10);
        tuples.time(candle.time);
        for number in [candle.open, candle.high, candle.low, candle.close, candle.volume] {
            tuples.field(number.to_be_bytes());
        }
        match candle.quote_volume {
            Some(number) => tuples.field(number.to_be_bytes()),
            None => tuples.0.extend(NULL.to_be_bytes()),
        }
        tuples.field(&**symbol);
        tuples.field(source.stored_name());
        tuples.time(known_at);
    })
}

/// Encodes rows of any table, for `Sql::insert`.
pub fn encode_fields(rows: &[&[SqlValue<'_>]]) -> impl Iterator<Item = Vec<u8>> + Send {
    pieces(rows, |tuples, fields| {
        tuples.start(fields.len() as i16);
        for field in *fields {
            match *field {
                SqlValue::Text(text) => tuples.field(text),
                SqlValue::Integer(number) => tuples.field(number.to_be_bytes()),
                SqlValue::Float(number) => tuples.field(number.to_be_bytes()),
                SqlValue::Time(minute) => tuples.time(minute.start()),
            }
        }
    })
}
