//! JSON: a list of records, a record on each line, or such a list inside an API's reply.
//!
//! A record is an array of cells or an object. The header is the first object's keys, or a list of
//! names under `columns` or `fields`.

use std::cell::Cell;
use std::fmt;
use std::io::{self, BufReader, Read};

use serde::de::{self, DeserializeSeed, Deserializer, MapAccess, SeqAccess, Visitor};
use serde_json::value::RawValue;

use super::members::choose_among;
use crate::Error;
use crate::error::{ENOUGH, Flow, MORE};
use crate::text::cells::{Cells, MOST_COLUMNS, RowBuffer};

const LONGEST_RECORD: usize = 1 << 20;

/// Whether a text that starts so is JSON, and not a table with a title in brackets.
pub fn starts(head: &[u8]) -> bool {
    let head = head.trim_ascii_start();
    let is_valid = |text| {
        serde_json::from_slice::<de::IgnoredAny>(text).map_or_else(|error| error.is_eof(), |_| true)
    };
    match (head.first(), head.get(1..).unwrap_or_default().trim_ascii_start().first()) {
        (Some(b'{'), Some(b'"' | b'}')) | (Some(b'['), Some(b'[' | b'{' | b']')) => true,
        (Some(b'['), _) => head.split(|byte| *byte == b'\n').next().is_some_and(is_valid),
        _ => false,
    }
}

/// `key` chooses among several lists of records.
pub fn rows(
    text: &mut dyn Read,
    key: &Option<String>,
    visit: &mut dyn FnMut(u64, &Cells) -> Flow,
) -> Flow {
    let mut head = vec![];
    text.take(LONGEST_RECORD as u64).read_to_end(&mut head)?;
    let first = serde_json::Deserializer::from_slice(&head).into_iter::<serde_json::Value>().next();
    let is_lines = matches!(first, Some(Ok(value)) if !holds_records(&value));

    let unread = Cell::new(LONGEST_RECORD);
    let text = BufReader::new(Metered { text: head.chain(text), unread: &unread });
    let mut json = serde_json::Deserializer::from_reader(text);
    let mut records = Records {
        visit,
        unread: &unread,
        chosen_key: key.as_deref(),
        list_key: None,
        names: vec![],
        row: RowBuffer::default(),
        count: 0,
        outcome: MORE,
    };
    let parsed = if is_lines {
        json.into_iter::<Box<RawValue>>().try_for_each(|record| records.take(&record?))
    } else {
        RecordSearch { records: &mut records, key: "" }
            .deserialize(&mut json)
            .and_then(|()| json.end())
    };
    match parsed {
        _ if !matches!(&records.outcome, Ok(flow) if flow.is_continue()) => records.outcome,
        Err(error) if error.is_io() => Err(io::Error::from(error).into()),
        Err(error) => Err(Error::damaged("JSON", error)),
        Ok(()) if records.count > 0 => MORE,
        Ok(()) if key.is_some() => {
            refuse!(Unrecognised, "the JSON has no list of records under the key in "[Member])
        }
        Ok(()) => refuse!(Unrecognised, "{NO_RECORDS}"),
    }
}

const NO_RECORDS: &str = "the JSON has no list of records; it needs an array or an object for each \
                          row, as pandas writes with orient=\"records\"";

/// Whether the value is more than one record.
fn holds_records(value: &serde_json::Value) -> bool {
    use serde_json::Value::{Array, Object};
    match value {
        Array(items) => items.is_empty() || items.iter().any(|it| it.is_array() || it.is_object()),
        Object(fields) => {
            fields.values().all(|field| field.is_array() || field.is_object())
                || fields.values().any(|field| match field {
                    Array(items) if items.is_empty() => false,
                    _ => holds_records(field),
                })
        }
        _ => false,
    }
}

/// Fails when `unread` runs out, so that no record takes unbounded memory.
struct Metered<'a, R> {
    text: R,
    unread: &'a Cell<usize>,
}

impl<R: Read> Read for Metered<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.text.read(buffer)?;
        let too_long = || {
            error!(
                TooLarge,
                "the JSON goes on for over 1 MiB without a whole record; it needs a short array or object for each row"
            )
        };
        let unread = self.unread.get().checked_sub(count);
        self.unread.set(unread.ok_or_else(|| io::Error::other(too_long()))?);
        Ok(count)
    }
}

struct Records<'a> {
    visit: &'a mut dyn FnMut(u64, &Cells) -> Flow,
    unread: &'a Cell<usize>,
    chosen_key: Option<&'a str>,
    /// The key of the list that is being read.
    list_key: Option<String>,
    names: Vec<String>,
    row: RowBuffer,
    count: u64,
    /// Why the reading ended early, which serde's errors cannot carry.
    outcome: Flow,
}

impl Records<'_> {
    fn take<E: de::Error>(&mut self, record: &RawValue) -> Result<(), E> {
        self.unread.set(LONGEST_RECORD);
        self.count += 1;
        let outcome = self.visit_record(record);
        self.end_unless_more(outcome)
    }

    fn end_unless_more<E: de::Error>(&mut self, outcome: Flow) -> Result<(), E> {
        let is_more = matches!(&outcome, Ok(flow) if flow.is_continue());
        self.outcome = outcome;
        if is_more { Ok(()) } else { Err(E::custom("stopped")) }
    }

    /// Before the first record.
    fn visit_header(&mut self) -> Flow {
        if self.count > 1 || self.names.is_empty() {
            return MORE;
        }
        self.names.iter().for_each(|name| self.row.push(name.as_bytes()));
        let flow = (self.visit)(0, &self.row.cells());
        self.row.clear();
        flow
    }

    fn visit_record(&mut self, record: &RawValue) -> Flow {
        let damaged = |error| Error::damaged("JSON", error);
        self.row.clear();
        if record.get().starts_with('{') {
            let mut fields = vec![];
            add_fields(record, &mut fields).map_err(damaged)?;
            // Such as Databento's `hd`, which has the time.
            for (_, inner) in
                fields.clone().iter().filter(|(_, value)| value.get().starts_with('{'))
            {
                add_fields(inner, &mut fields).map_err(damaged)?;
            }
            if self.names.is_empty() {
                for (name, _) in &fields {
                    if !self.names.contains(name) {
                        self.names.push(name.clone());
                    }
                }
            }
            if self.visit_header()?.is_break() {
                return ENOUGH;
            }
            for (index, name) in self.names.iter().enumerate() {
                let mut field = fields.get(index).into_iter().chain(&fields);
                push_cell(&mut self.row, field.find(|field| field.0 == *name).map(|field| field.1));
            }
        } else if record.get().starts_with('[') {
            if self.visit_header()?.is_break() {
                return ENOUGH;
            }
            let cells: Vec<&RawValue> = serde_json::from_str(record.get()).map_err(damaged)?;
            cells.into_iter().take(MOST_COLUMNS).for_each(|it| push_cell(&mut self.row, Some(it)));
        } else {
            push_cell(&mut self.row, Some(record));
        }
        (self.visit)(self.count, &self.row.cells())
    }
}

fn push_cell(row: &mut RowBuffer, value: Option<&RawValue>) {
    match value.map_or("null", RawValue::get) {
        "null" => row.push(b""),
        text if text.starts_with('"') && text.contains('\\') => {
            row.push(serde_json::from_str::<String>(text).unwrap_or_default().as_bytes());
        }
        // A cell's quotes are dropped when it is read.
        text => row.push(text.as_bytes()),
    }
}

/// Appends an object's fields in their order.
fn add_fields<'a>(
    object: &'a RawValue,
    fields: &mut Vec<(String, &'a RawValue)>,
) -> serde_json::Result<()> {
    struct Fields<'a, 'de>(&'a mut Vec<(String, &'de RawValue)>);

    impl<'de> Visitor<'de> for Fields<'_, 'de> {
        type Value = ();

        fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            f.write_str("an object")
        }

        fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<(), A::Error> {
            while let Some((name, value)) = map.next_entry::<String, &RawValue>()? {
                if self.0.len() < MOST_COLUMNS {
                    self.0.push((name, value));
                }
            }
            Ok(())
        }
    }
    serde_json::Deserializer::from_str(object.get()).deserialize_map(Fields(fields))
}

/// Looks through a value, which stands under `key`, for a list of records.
struct RecordSearch<'a, 'b> {
    records: &'a mut Records<'b>,
    key: &'a str,
}

impl<'de> DeserializeSeed<'de> for RecordSearch<'_, '_> {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, json: D) -> Result<(), D::Error> {
        json.deserialize_any(self)
    }
}

macro_rules! pass_over {
    ($($method:ident($($value:ty)?)),+) => {
        $(fn $method<E: de::Error>(self $(, _: $value)?) -> Result<(), E> { Ok(()) })+
    };
}

impl<'de> Visitor<'de> for RecordSearch<'_, '_> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("any value")
    }

    pass_over!(visit_unit(), visit_bool(bool), visit_str(&str));
    pass_over!(visit_i64(i64), visit_u64(u64), visit_f64(f64));

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<(), A::Error> {
        while let Some(key) = map.next_key::<String>()? {
            // pandas describes its columns there.
            if key == "schema" {
                map.next_value::<de::IgnoredAny>()?;
                continue;
            }
            map.next_value_seed(RecordSearch { records: self.records, key: &key })?;
        }
        Ok(())
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<(), A::Error> {
        let Self { records, key } = self;
        let mut is_list = false;
        while let Some(item) = items.next_element::<Box<RawValue>>()? {
            if !is_list && !item.get().starts_with(['[', '{']) {
                if ["columns", "fields"].contains(&key)
                    && records.count == 0
                    && records.names.len() < MOST_COLUMNS
                {
                    records.names.push(serde_json::from_str(item.get()).unwrap_or_default());
                }
                continue;
            }
            if records.chosen_key.is_some_and(|chosen| chosen != key) {
                records.unread.set(LONGEST_RECORD);
                continue;
            }
            if !is_list && let Some(other) = records.list_key.replace(key.into()) {
                let error = choose_among("the JSON has lists under", &[other, key.into()]);
                return records.end_unless_more(Err(error));
            }
            is_list = true;
            records.take(&item)?;
        }
        Ok(())
    }
}
