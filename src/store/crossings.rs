//! The webhooks' queues in `vwapd_crossings`, for both databases.

use std::collections::BTreeMap;

use async_trait::async_trait;
use sqlx::FromRow;
use sqlx::postgres::PgRow;
use sqlx::sqlite::SqliteRow;
use vwapd_core::market::{Span, Symbol, Time};
use vwapd_core::series::{Crossing, Direction};
use vwapd_engine::crossing::{CrossingEvent, FoundEvent, Watch};

use super::changes::DatabaseError;
use super::statements::{SqlDialect, minute};
use super::{DeliveryState, EventQueue, StoreError, Trimmed};
use crate::webhooks::admission::first_relevant_minute;

pub const COLUMNS: &str =
    "receiver, symbol, time, level, indicator_type, direction, close, value, expires_at, max_age";
const IS_QUEUED: &str = "receiver = $2 AND state = 'queued'";

pub type EventColumns = (String, i64, String, String, String, f64, f64, i64);

/// A statement whose first parameter is some symbols, and whose others are texts.
pub struct EventStatement<'a> {
    pub text: String,
    pub symbols: Vec<&'a str>,
    pub texts: Vec<&'a str>,
}

impl<'a> EventStatement<'a> {
    fn new(text: String, symbols: Vec<&'a str>, receiver: &'a str) -> Self {
        Self { text, symbols, texts: vec![receiver] }
    }
}

/// Runs each statement in a transaction of its own.
#[async_trait]
pub trait EventTable: Send + Sync {
    type Sql: SqlDialect;

    async fn run<T>(&self, statement: EventStatement<'_>) -> Result<Vec<T>, DatabaseError>
    where
        T: for<'r> FromRow<'r, PgRow> + for<'r> FromRow<'r, SqliteRow> + Send;
}

fn select<D: SqlDialect>(rest: &str) -> String {
    let time = D::seconds("time");
    format!(
        "SELECT symbol, {time}, level, indicator_type, direction, close, value, expires_at \
         FROM vwapd_crossings WHERE {rest}"
    )
}

fn select_stored<'a, D: SqlDialect>(
    receiver: &'a str,
    symbols: Vec<&'a str>,
    span: Span,
) -> EventStatement<'a> {
    let rest = format!("receiver = $2 AND {} AND {}", D::IS_ASKED, D::within("time", span));
    EventStatement::new(select::<D>(&rest), symbols, receiver)
}

/// Selects the stored events that decide whether these, of one webhook, are queued.
pub fn select_relevant<'a, D: SqlDialect>(found: &[&'a FoundEvent]) -> EventStatement<'a> {
    let symbols = found.iter().map(|it| &*it.event.symbol).collect();
    let span = Span::new(first_relevant_minute(found), Span::ALL_TIME.end);
    select_stored::<D>(found.first().map_or("", |it| &it.watch.receiver), symbols, span)
}

pub fn event(columns: EventColumns) -> CrossingEvent {
    let (symbol, time, level, indicator, direction, close, value, _) = columns;
    let direction = if direction == Direction::Up.name() { Direction::Up } else { Direction::Down };
    let crossing = Crossing { level: level.into(), direction, minute: minute(time), close, value };
    CrossingEvent { symbol: symbol.into(), indicator: indicator.into(), crossing }
}

fn names(symbols: &[Symbol]) -> Vec<&str> {
    symbols.iter().map(|symbol| &**symbol).collect()
}

fn settle(fate: DeliveryState, condition: &str) -> String {
    format!("UPDATE vwapd_crossings SET state = '{}' WHERE {condition}", fate.name())
}

#[async_trait]
impl<T: EventTable> EventQueue for T {
    async fn stored(
        &self,
        receiver: &str,
        symbols: &[Symbol],
        span: Span,
    ) -> Result<Vec<CrossingEvent>, StoreError> {
        let stored = self.run(select_stored::<T::Sql>(receiver, names(symbols), span)).await?;
        Ok(stored.into_iter().map(event).collect())
    }

    async fn queued(
        &self,
        receiver: &str,
        except: &[Symbol],
        most: usize,
    ) -> Result<Vec<(CrossingEvent, Time)>, StoreError> {
        // A bar that crosses several levels passes them in its own direction.
        let text = select::<T::Sql>(&format!(
            "{IS_QUEUED} AND NOT ({}) ORDER BY time, symbol, \
             CASE direction WHEN 'up' THEN value ELSE -value END, level LIMIT {most}",
            T::Sql::IS_ASKED
        ));
        let queued: Vec<EventColumns> =
            self.run(EventStatement::new(text, names(except), receiver)).await?;
        let expiry = |columns: EventColumns| (Time::from_seconds(columns.7), columns);
        Ok(queued.into_iter().map(expiry).map(|(at, columns)| (event(columns), at)).collect())
    }

    async fn settle(
        &self,
        receiver: &str,
        events: &[CrossingEvent],
        fate: DeliveryState,
    ) -> Result<(), StoreError> {
        let mut groups = BTreeMap::<_, Vec<&str>>::new();
        for CrossingEvent { symbol, crossing, .. } in events {
            groups.entry((crossing.minute, &*crossing.level)).or_default().push(symbol);
        }
        for ((minute, level), symbols) in groups {
            let asked = T::Sql::IS_ASKED;
            let time = T::Sql::time(minute);
            let text = settle(
                fate,
                &format!("receiver = $2 AND {asked} AND time = {time} AND level = $3"),
            );
            self.run::<()>(EventStatement { text, symbols, texts: vec![receiver, level] }).await?;
        }
        Ok(())
    }

    async fn apply_max_age(
        &self,
        watch: &Watch,
        now: Time,
        revives: bool,
    ) -> Result<(), StoreError> {
        // An earlier release stored no age, but its expiry shows it wherever the host's clock was right.
        // Such a guess may lengthen an event's life, and never shortens it.
        let age = format!("coalesce(max_age, expires_at - {} - 60)", T::Sql::seconds("time"));
        let new_age = watch.max_age_seconds();
        let expiry = format!("expires_at + {new_age} - {age}");
        let apply_where = async |condition: String| {
            let text = format!(
                "UPDATE vwapd_crossings SET state = 'queued', expires_at = {expiry}, max_age = {new_age} \
                 WHERE {condition}"
            );
            self.run::<()>(EventStatement::new(text, vec![], &watch.receiver)).await
        };
        apply_where(format!("{IS_QUEUED} AND ({age} < {new_age} OR max_age > {new_age})")).await?;
        if revives {
            let is_young = format!("{age} < {new_age} AND {expiry} >= {}", now.seconds());
            apply_where(format!("receiver = $2 AND state = 'expired' AND {is_young}")).await?;
        }
        Ok(())
    }

    async fn trim(&self, receiver: &str, now: Time, most: usize) -> Result<Trimmed, StoreError> {
        let run =
            async |text| self.run::<(i64,)>(EventStatement::new(text, vec![], receiver)).await;
        let drop = async |fate, condition: String| {
            let text = settle(fate, &format!("{IS_QUEUED} AND {condition} RETURNING expires_at"));
            run(text).await.map(|dropped| dropped.len() as u64)
        };
        let queue = format!("FROM vwapd_crossings WHERE {IS_QUEUED}");
        let count = run(format!("SELECT count(*) {queue}")).await?.pop();
        let mut trimmed = Trimmed { left: count.map_or(0, |it| it.0 as u64), ..Trimmed::default() };
        if trimmed.left > 0 {
            trimmed.expired =
                drop(DeliveryState::Expired, format!("expires_at < {}", now.seconds())).await?;
            trimmed.left = trimmed.left.saturating_sub(trimmed.expired);
        }
        if let Some(excess @ 1..) = trimmed.left.checked_sub(most as u64) {
            let oldest = format!("SELECT symbol, time, level {queue} ORDER BY time LIMIT {excess}");
            trimmed.overflowed =
                drop(DeliveryState::Overflowed, format!("(symbol, time, level) IN ({oldest})"))
                    .await?;
            trimmed.left -= trimmed.overflowed;
        }
        Ok(trimmed)
    }

    async fn delete_expired_before(&self, time: Time) -> Result<(), StoreError> {
        let text = format!("DELETE FROM vwapd_crossings WHERE expires_at < {}", time.seconds());
        self.run::<()>(EventStatement::new(text, vec![], "")).await?;
        Ok(())
    }
}
