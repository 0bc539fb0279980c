//! This file reads the cells of records, column by column, for the formats to print or encode.

use std::ops::Range;

use jiff::civil::Date;
use vwapd_core::indicator::VwapSettings;
use vwapd_core::series::MinuteRecord;
use vwapd_core::{Candle, Position, Time, Vwap};

use super::columns::{IndicatorPart, RecordField};

/// What a record has besides its indicators.
struct RecordHead {
    /// Where the symbol's name lies in the run's `names`.
    name: Range<usize>,
    bar: Candle,
    date: Date,
    previous_vwap: Option<f64>,
    outliers: u32,
    overrides: u32,
    known_at: Option<Time>,
}

/// What a record has of one indicator.
#[derive(Clone, Copy, Default)]
struct IndicatorCells {
    value: Option<(Vwap, Position)>,
    is_complete: bool,
}

/// Records that were made with the same settings.
#[derive(Default)]
pub(super) struct RecordRun {
    /// The names of the records' symbols, one after another.
    names: String,
    /// Where the name of the next record's symbol lies in `names`.
    name: Range<usize>,
    /// The `indicator_type` of each of the settings' indicators, in their order.
    indicators: Vec<String>,
    extra_bands: Vec<f64>,
    heads: Vec<RecordHead>,
    /// For each record, one entry for each indicator.
    cells: Vec<IndicatorCells>,
}

/// Takes the cells of one column. Each method is given one item for each record.
pub(super) trait ColumnSink {
    fn times(&mut self, times: impl Iterator<Item = Option<Time>>);
    fn dates(&mut self, dates: impl Iterator<Item = Date>);
    fn texts<'a>(&mut self, texts: impl Iterator<Item = Option<&'a str>>);
    fn numbers(&mut self, numbers: impl Iterator<Item = Option<f64>>);
    fn flags(&mut self, flags: impl Iterator<Item = bool>);
    fn counts(&mut self, counts: impl Iterator<Item = u32>);
}

impl RecordRun {
    /// Empties the run, for records that are made with `settings`.
    pub fn begin(&mut self, settings: &VwapSettings) {
        self.indicators = settings.indicators("").iter().map(|it| it.name.clone()).collect();
        self.extra_bands.clone_from(&settings.extra_bands);
        self.clear();
    }

    pub fn clear(&mut self) {
        self.names.clear();
        self.name = 0..0;
        self.heads.clear();
        self.cells.clear();
    }

    /// Names the symbol of the records that follow.
    pub fn set_symbol(&mut self, symbol: &str) {
        let start = self.names.len();
        self.names.push_str(symbol);
        self.name = start..self.names.len();
    }

    /// Removes all records but those with these indices, which must be in rising order.
    pub fn keep(&mut self, indices: impl Iterator<Item = usize>) {
        let width = self.indicators.len();
        let mut kept = 0;
        for index in indices {
            self.heads.swap(kept, index);
            self.cells.copy_within(index * width..(index + 1) * width, kept * width);
            kept += 1;
        }
        self.heads.truncate(kept);
        self.cells.truncate(kept * width);
    }

    pub const fn len(&self) -> usize {
        self.heads.len()
    }

    /// Adds a record, and returns whether its session's VWAP is complete.
    #[inline]
    pub fn push(&mut self, record: &MinuteRecord) -> bool {
        let first = self.cells.len();
        record.readings().for_each(|reading| {
            let value = reading.value.map(|value| (value.bands(), value.position()));
            self.cells.push(IndicatorCells { value, is_complete: reading.is_complete });
        });
        self.heads.push(RecordHead {
            name: self.name.clone(),
            bar: record.bar,
            date: record.session.date,
            previous_vwap: record.previous_vwap(),
            outliers: record.outliers(),
            overrides: record.overrides(),
            known_at: record.known_at,
        });
        self.cells[first].is_complete
    }

    /// Returns whether the run's settings have what the column shows.
    pub fn has(&self, field: &RecordField) -> bool {
        let RecordField::Indicator(name, part) = field else { return true };
        self.index_of(name, *part).is_some()
    }

    fn index_of(&self, name: &str, part: IndicatorPart) -> Option<usize> {
        let has_part = match part {
            IndicatorPart::Band(it) => {
                [1.0, 2.0].iter().chain(&self.extra_bands).any(|own| *own == it.abs())
            }
            _ => true,
        };
        self.indicators.iter().position(|own| own == name).filter(|_| has_part)
    }

    /// Passes one column's cells to `sink`. An indicator that the settings lack has no value, and is
    /// not complete.
    pub fn read(&self, field: &RecordField, sink: &mut impl ColumnSink) {
        let heads = self.heads.iter();
        match *field {
            RecordField::Time => sink.times(heads.map(|head| Some(head.bar.time))),
            RecordField::Symbol => sink.texts(heads.map(|head| self.names.get(head.name.clone()))),
            RecordField::SessionDate => sink.dates(heads.map(|head| head.date)),
            RecordField::BarNumber(index) => {
                sink.numbers(heads.map(|RecordHead { bar, .. }| {
                    Some([bar.open, bar.high, bar.low, bar.close, bar.volume][index])
                }))
            }
            RecordField::QuoteVolume => sink.numbers(heads.map(|head| head.bar.quote_volume)),
            RecordField::Indicator(ref name, part) => match self.index_of(name, part) {
                Some(index) => {
                    let records = self.cells.chunks_exact(self.indicators.len());
                    read_part(records.map(|cells| cells[index]), part, sink);
                }
                None => read_part(heads.map(|_| IndicatorCells::default()), part, sink),
            },
            RecordField::PreviousVwap => sink.numbers(heads.map(|head| head.previous_vwap)),
            RecordField::Outliers => sink.counts(heads.map(|head| head.outliers)),
            RecordField::Overrides => sink.counts(heads.map(|head| head.overrides)),
            RecordField::KnownAt => sink.times(heads.map(|head| head.known_at)),
        }
    }
}

fn read_part(
    cells: impl Iterator<Item = IndicatorCells>,
    part: IndicatorPart,
    sink: &mut impl ColumnSink,
) {
    match part {
        IndicatorPart::Vwap => sink.numbers(cells.map(|it| Some(it.value?.0.vwap))),
        IndicatorPart::Band(multiplier) => {
            sink.numbers(cells.map(|it| Some(it.value?.0.upper(multiplier))))
        }
        IndicatorPart::Position => sink.texts(cells.map(|it| Some(it.value?.1.name()))),
        IndicatorPart::Complete => sink.flags(cells.map(|it| it.is_complete)),
    }
}
