//! Values as CSV or JSON Lines.

use std::io::{self, Write};

use vwapd_core::{Position, Time};

use super::calculate::Chunks;
use super::columns::{Field, ValueColumns};
use crate::text::stamps::DAY_MILLIS;

pub fn print(
    columns: &ValueColumns,
    symbols: &[String],
    is_json: bool,
    chunks: Chunks,
    output: &mut dyn Write,
) -> io::Result<()> {
    let symbols: Vec<_> = symbols.iter().map(|name| quote(name, is_json)).collect();
    let names = columns.list.iter().map(|(name, _)| name.as_str());
    let mut printer = Printer::new(is_json);
    let (leads, end): (Vec<String>, &[u8]) = match is_json {
        false => {
            writeln!(printer.text, "{}", names.clone().collect::<Vec<_>>().join(","))?;
            (names.enumerate().map(|(i, _)| if i == 0 { "" } else { "," }.into()).collect(), b"\n")
        }
        true => {
            let lead = |(i, name)| format!("{}\"{name}\":", if i == 0 { '{' } else { ',' });
            (names.enumerate().map(lead).collect(), b"}\n")
        }
    };
    for chunk in chunks {
        for (head, values) in chunk.heads.iter().zip(chunk.values.chunks(columns.indicators)) {
            for ((_, field), lead) in columns.list.iter().zip(&leads) {
                printer.raw(lead.as_bytes());
                match *field {
                    Field::Time => printer.time(head.time),
                    Field::Vwap(index) => printer.number(values[index].map(|value| value.vwap)),
                    Field::Band(index, multiplier) => {
                        printer.number(values[index].map(|value| value.upper(multiplier)));
                    }
                    Field::Position => printer.word(head.position.map(Position::name)),
                    Field::BarsInDay => {
                        printer.raw(itoa::Buffer::new().format(head.bars_in_day).as_bytes())
                    }
                    Field::Estimated => {
                        printer.raw(if head.is_estimated { b"true" } else { b"false" })
                    }
                    Field::Symbol => printer.raw(symbols[head.symbol as usize].as_bytes()),
                }
            }
            printer.raw(end);
        }
        // The header waits for the first values, so that a fault found before them leaves no output.
        output.write_all(&printer.text)?;
        printer.text.clear();
    }
    output.flush()
}

struct Printer {
    text: Vec<u8>,
    is_json: bool,
    /// The day of the last time printed, and its `YYYY-MM-DDT`.
    day: Option<i64>,
    date: String,
}

impl Printer {
    fn new(is_json: bool) -> Self {
        Self { text: vec![], is_json, day: None, date: String::new() }
    }

    #[inline]
    fn raw(&mut self, bytes: &[u8]) {
        match bytes {
            [byte] => self.text.push(*byte),
            _ => self.text.extend_from_slice(bytes),
        }
    }

    #[inline]
    fn if_json(&mut self, bytes: &[u8]) {
        if self.is_json {
            self.raw(bytes);
        }
    }

    /// In the shortest form that reads back to the same bits.
    #[inline]
    fn number(&mut self, number: Option<f64>) {
        match number {
            Some(number) => self.raw(zmij::Buffer::new().format(number).as_bytes()),
            None => self.if_json(b"null"),
        }
    }

    #[inline]
    fn word(&mut self, word: Option<&str>) {
        let Some(word) = word else { return self.if_json(b"null") };
        self.if_json(b"\"");
        self.raw(word.as_bytes());
        self.if_json(b"\"");
    }

    #[inline]
    fn time(&mut self, time: Time) {
        let (day, millis) =
            (time.millis().div_euclid(DAY_MILLIS), time.millis().rem_euclid(DAY_MILLIS));
        if millis % 1000 != 0 {
            return self.word(Some(&time.to_string()));
        }
        if self.day.replace(day) != Some(day) {
            self.date = time.to_jiff().strftime("%Y-%m-%dT").to_string();
        }
        let digits = |number: i64| [b'0' + (number / 10) as u8, b'0' + (number % 10) as u8];
        let ([h, hh], [m, mm]) = (digits(millis / 3_600_000), digits(millis / 60_000 % 60));
        let [s, ss] = digits(millis / 1000 % 60);
        self.if_json(b"\"");
        self.text.extend_from_slice(self.date.as_bytes());
        self.raw(&[h, hh, b':', m, mm, b':', s, ss, b'Z']);
        self.if_json(b"\"");
    }
}

fn quote(name: &str, is_json: bool) -> String {
    if is_json { serde_json::Value::from(name).to_string() } else { csv_text(name) }
}

/// A name as a cell that neither a terminal nor a spreadsheet will run.
pub fn csv_text(name: &str) -> String {
    let guard = if name.starts_with(['=', '+', '-', '@']) { "'" } else { "" };
    let name = format!("{guard}{}", name.replace(char::is_control, "\u{fffd}"));
    if name.contains([',', '"']) { format!("\"{}\"", name.replace('"', "\"\"")) } else { name }
}
