//! Fills gathered into orders, and how each order did against a VWAP. Pure.

use std::collections::HashMap;

use anyhow::{Result, bail};
use vwapd_core::market::{Candle, Minute, Span, Time};
use vwapd_core::vwap::{Calendar, CumulativeVwap};
use vwapd_files::{Fill, Side};

pub struct Order {
    pub id: Option<String>,
    pub symbol: String,
    pub side: Side,
    pub first_fill: Time,
    pub last_fill: Time,
    pub fills: u64,
    pub quantity: f64,
    prices: CumulativeVwap,
}

impl Order {
    fn add(&mut self, &Fill { time, price, quantity, .. }: &Fill) {
        self.first_fill = self.first_fill.min(time);
        self.last_fill = self.last_fill.max(time);
        self.fills += 1;
        self.quantity += quantity;
        self.prices.update(&Candle::new(time, price, price, price, price, quantity));
    }

    pub fn average_price(&self) -> Option<f64> {
        self.prices.value().map(|value| value.vwap)
    }

    /// From the minute of the first fill to that of the last.
    pub fn minutes(&self) -> Span {
        Span::new(Minute::containing(self.first_fill), Minute::containing(self.last_fill) + 1)
    }

    /// From the session of the first fill to that of the last.
    pub fn sessions(&self, calendar: &Calendar) -> Span {
        let [first, last] =
            [self.first_fill, self.last_fill].map(|it| calendar.session_at(it).span());
        Span::new(first.start, last.end)
    }

    /// Positive if it bought below `vwap`, or sold above it.
    pub fn basis_points(&self, vwap: f64) -> Option<f64> {
        let gain = match self.side {
            Side::Buy => vwap - self.average_price()?,
            Side::Sell => self.average_price()? - vwap,
        };
        Some(10_000.0 * gain / vwap)
    }
}

/// In the order of their first rows. A fill without an order id is an order of its own.
/// `symbol` is that of fills that name none.
pub fn gather(fills: &[Fill], symbol: Option<&str>) -> Result<Vec<Order>> {
    let mut orders = Vec::<Order>::new();
    let mut indices = HashMap::new();
    for fill in fills {
        let Some(symbol) = fill.symbol.as_deref().or(symbol) else {
            bail!(
                "the fills name no symbol; give it with --symbol, or its column with --symbol-column"
            );
        };
        // Some venues count each symbol's orders apart.
        let index = fill.order.as_ref().map_or(orders.len(), |id| {
            *indices.entry((id, symbol.to_uppercase())).or_insert(orders.len())
        });
        if index == orders.len() {
            orders.push(Order {
                id: fill.order.clone(),
                symbol: symbol.to_owned(),
                side: fill.side,
                first_fill: fill.time,
                last_fill: fill.time,
                fills: 0,
                quantity: 0.0,
                prices: CumulativeVwap::default(),
            });
        }
        if orders[index].side != fill.side {
            let id = fill.order.as_deref().unwrap_or_default();
            bail!("{}: the order {id:?} has both buys and sells", fill.place);
        }
        orders[index].add(fill);
    }
    Ok(orders)
}
