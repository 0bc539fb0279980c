//! The columns of the table of values.

use vwapd_core::Price;
use vwapd_core::indicator::{Band, VwapSettings};

/// What a column shows. A number is the index of an indicator.
#[derive(Clone, Copy)]
pub enum Field {
    Time,
    Vwap(usize),
    Band(usize, f64),
    Position,
    BarsInDay,
    Estimated,
    Symbol,
}

pub struct ValueColumns {
    pub list: Vec<(String, Field)>,
    /// How many values each bar has.
    pub indicators: usize,
}

impl ValueColumns {
    pub fn new(settings: &VwapSettings, has_symbols: bool) -> Self {
        let pairs = settings.band_pairs();
        let bands = |index: usize, name: &str, pairs: &[Band]| -> Vec<(String, Field)> {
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
        if has_symbols {
            columns.push(("symbol".into(), Field::Symbol));
        }
        Self { list: columns, indicators: first_rolling + settings.rolling.len() }
    }
}
