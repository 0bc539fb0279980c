//! One line of values for each bar. The caller's thread counts, and another writes the digits.

use std::io::{self, Write};
use std::sync::mpsc;

use anyhow::{Context, Result};

use super::merge::Sink;
use super::stamps::DAY_MILLIS;
use crate::indicator::{Calculator, VwapSettings};
use crate::market::{Source, Time};
use crate::vwap::{Position, Price, Vwap};

const BARS_PER_CHUNK: usize = 2048;
const CHUNKS_IN_FLIGHT: usize = 8;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum Format {
    #[default]
    Csv,
    /// One JSON object a line
    #[value(alias = "json", alias = "ndjson")]
    Jsonl,
}

/// What a column shows. A number is the index of an indicator.
#[derive(Clone, Copy)]
enum Field {
    Time,
    Vwap(usize),
    Band(usize, f64),
    Position,
    BarsInDay,
    Estimated,
    Symbol,
}

struct Head {
    symbol: usize,
    time: Time,
    position: Option<Position>,
    bars_in_day: u32,
    is_estimated: bool,
}

#[derive(Default)]
struct Chunk {
    heads: Vec<Head>,
    /// For each bar, one entry for each indicator.
    values: Vec<Option<Vwap>>,
}

pub struct Report<'a> {
    settings: &'a VwapSettings,
    format: Format,
    columns: Vec<(String, Field)>,
    /// Ready to print.
    symbols: Vec<String>,
}

impl<'a> Report<'a> {
    /// With `symbols`, the last column names each bar's.
    pub fn new(settings: &'a VwapSettings, format: Format, symbols: Option<&[String]>) -> Self {
        let pairs = settings.band_pairs();
        let bands = |index: usize,
                     name: &str,
                     pairs: &[crate::indicator::Band]|
         -> Vec<(String, Field)> {
            let column = |side: &str, multiplier: f64| {
                (format!("{name}_{side}_{}sd", multiplier.abs()), Field::Band(index, multiplier))
            };
            let upper = pairs.iter().map(|pair| column("upper", pair.multiplier));
            upper.chain(pairs.iter().map(|pair| column("lower", -pair.multiplier))).collect()
        };
        let first_rolling = 1 + settings.anchors.len();
        let mut columns = vec![("time".into(), Field::Time), ("vwap".into(), Field::Vwap(0))];
        columns.extend(bands(0, "vwap", &pairs[..2]));
        columns.extend([
            ("position".into(), Field::Position),
            ("bars_in_day".into(), Field::BarsInDay),
        ]);
        for (index, period) in settings.rolling.iter().enumerate() {
            let name =
                if index == 0 { "rolling_vwap".into() } else { format!("rolling_vwap_{period}") };
            columns.push((name, Field::Vwap(first_rolling + index)));
        }
        columns.extend(bands(0, "vwap", &pairs[2..]));
        for (index, anchor) in (1..).zip(&settings.anchors) {
            let name = format!("vwap_{}", anchor.name);
            columns.push((name.clone(), Field::Vwap(index)));
            columns.extend(bands(index, &name, &pairs));
        }
        if settings.price == Price::Traded {
            columns.push(("estimated".into(), Field::Estimated));
        }
        if symbols.is_some() {
            columns.push(("symbol".into(), Field::Symbol));
        }
        let symbols = symbols.unwrap_or_default().iter().map(|name| quote(name, format)).collect();
        Self { settings, format, columns, symbols }
    }

    /// Writes a line for each bar that `read` passes to its sink.
    pub fn write<T>(
        &self,
        output: &mut (dyn Write + Send),
        read: impl FnOnce(Sink) -> Result<T>,
    ) -> Result<T> {
        std::thread::scope(|scope| {
            let (sender, chunks) = mpsc::sync_channel(CHUNKS_IN_FLIGHT);
            let printer = scope.spawn(move || self.print(chunks, output));
            let outcome = self.count(sender, read);
            let printed = printer.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic));
            printed.context("cannot write the output")?;
            outcome
        })
    }

    fn count<T>(
        &self,
        sender: mpsc::SyncSender<Chunk>,
        read: impl FnOnce(Sink) -> Result<T>,
    ) -> Result<T> {
        let settings = self.settings;
        let (mut calculators, mut chunk) = (vec![], Chunk::default());
        let outcome = read(&mut |symbol, candle| {
            if symbol >= calculators.len() {
                calculators.resize_with(symbol + 1, || Calculator::new(settings.clone()));
            }
            let calculator = &mut calculators[symbol];
            calculator.push(candle, Source::File);
            let (first, mut is_estimated) = (chunk.values.len(), false);
            for value in calculator.values() {
                // An anchor has no value outside its hours.
                let value = value.filter(|r| r.newest.time == candle.time);
                is_estimated |= value.is_some_and(|value| value.is_estimated);
                chunk.values.push(value.map(|value| value.bands()));
            }
            chunk.heads.push(Head {
                symbol,
                time: candle.time,
                position: chunk.values[first].map(|value| value.position(candle.close)),
                bars_in_day: calculator.newest().map_or(0, |newest| newest.bars_in_day),
                is_estimated,
            });
            if chunk.heads.len() == BARS_PER_CHUNK {
                let (heads, values) =
                    (Vec::with_capacity(BARS_PER_CHUNK), Vec::with_capacity(chunk.values.len()));
                sender.send(std::mem::replace(&mut chunk, Chunk { heads, values }))?;
            }
            Ok(())
        })?;
        sender.send(chunk)?;
        Ok(outcome)
    }

    fn print(&self, chunks: mpsc::Receiver<Chunk>, output: &mut dyn Write) -> io::Result<()> {
        let names = self.columns.iter().map(|(name, _)| name.as_str());
        let mut printer = Printer::new(self.format);
        let (leads, end): (Vec<String>, &[u8]) = match self.format {
            Format::Csv => {
                writeln!(printer.text, "{}", names.clone().collect::<Vec<_>>().join(","))?;
                (
                    names.enumerate().map(|(i, _)| if i == 0 { "" } else { "," }.into()).collect(),
                    b"\n",
                )
            }
            Format::Jsonl => {
                let lead = |(i, name)| format!("{}\"{name}\":", if i == 0 { '{' } else { ',' });
                (names.enumerate().map(lead).collect(), b"}\n")
            }
        };
        let indicators = 1 + self.settings.anchors.len() + self.settings.rolling.len();
        for chunk in chunks {
            for (head, values) in chunk.heads.iter().zip(chunk.values.chunks(indicators)) {
                for ((_, field), lead) in self.columns.iter().zip(&leads) {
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
                        Field::Symbol => printer.raw(self.symbols[head.symbol].as_bytes()),
                    }
                }
                printer.raw(end);
            }
            output.write_all(&printer.text)?;
            printer.text.clear();
        }
        output.flush()
    }
}

struct Printer {
    text: Vec<u8>,
    is_json: bool,
    /// The day of the last time printed, and its `YYYY-MM-DDT`.
    day: Option<i64>,
    date: String,
}

impl Printer {
    fn new(format: Format) -> Self {
        Self { text: vec![], is_json: format == Format::Jsonl, day: None, date: String::new() }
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

/// A symbol as text that neither a terminal nor a spreadsheet will run.
fn quote(name: &str, format: Format) -> String {
    if format == Format::Jsonl {
        return serde_json::Value::from(name).to_string();
    }
    let guard = if name.starts_with(['=', '+', '-', '@']) { "'" } else { "" };
    let name = format!("{guard}{}", name.replace(char::is_control, "\u{fffd}"));
    if name.contains([',', '"']) { format!("\"{}\"", name.replace('"', "\"\"")) } else { name }
}
