//! The core's states for JavaScript. ts/index.ts checks types and shapes the results.

mod session;
mod state;

use std::fmt::Display;

use wasm_bindgen::prelude::*;

#[wasm_bindgen]
extern "C" {
    /// What a wrong value throws.
    pub type RangeError;

    #[wasm_bindgen(constructor)]
    fn new(message: &str) -> RangeError;
}

type Result<T> = std::result::Result<T, RangeError>;

fn refuse(cause: impl Display) -> RangeError {
    RangeError::new(&cause.to_string())
}

fn setting<T>(
    name: &str,
    text: &str,
    parse: impl FnOnce(&str) -> std::result::Result<T, String>,
) -> Result<T> {
    parse(text).map_err(|why| refuse(format!("{name} is {text:?}: {why}")))
}

/// Four arrays of `rows` values, one after the other.
fn quarters(cells: &mut [f64]) -> [&mut [f64]; 4] {
    let rows = cells.len() / 4;
    let (front, back) = cells.split_at_mut(2 * rows);
    let (a, b) = front.split_at_mut(rows);
    let (c, d) = back.split_at_mut(rows);
    [a, b, c, d]
}
