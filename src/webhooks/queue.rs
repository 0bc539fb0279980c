//! Holds the SQL of `vwapd_crossings`, the table that has one queue of events for each receiver.
//!
//! An event stays in the table after it has left its queue, with its [`DeliveryState`], so that the
//! same crossing is never queued twice. All expiry times are by the host's clock.

use std::collections::BTreeMap;

use vwapd_core::market::{Span, Symbol, Time};
use vwapd_core::series::{Crossing, Direction};
use vwapd_engine::crossing::{CrossingEvent, FoundEvent, Watch};

use crate::store::sql::{Sql, SqlValue, Statement, minute};
use crate::store::{DatabaseError, SqlDialect, Store, StoreError};

/// The condition for the events that wait in the queue of the receiver `$1`.
const IS_QUEUED: &str = "receiver = $1 AND state = 'queued'";

/// Why an event has left its queue.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DeliveryState {
    Delivered,
    /// The event grew older than its webhook's `max_age`.
    Expired,
    /// The event was among the oldest in a queue that was too long.
    Overflowed,
}

impl DeliveryState {
    /// Returns the statement that gives this state to the events that meet the condition.
    fn update(self, condition: &str) -> String {
        let name = match self {
            Self::Delivered => "delivered",
            Self::Expired => "expired",
            Self::Overflowed => "overflowed",
        };
        format!("UPDATE vwapd_crossings SET state = '{name}' WHERE {condition}")
    }
}

/// How many events [`EventQueue::trim`] has taken off a queue, and how many are left.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Trimmed {
    pub expired: u64,
    pub overflowed: u64,
    pub left: u64,
}

/// Reads and changes the queues, with each statement in a transaction of its own.
///
/// A webhook's *queue* is the set of its events that wait for delivery: the rows that have its
/// `receiver` and the state `queued`. Here `receiver` is [`Watch::receiver`], a digest that
/// identifies the webhook without revealing its URL. Daemons with the same digest share the queue.
/// Events join a queue only as part of a write, through `EventHook`.
#[derive(Clone, Copy)]
pub struct EventQueue<'a> {
    store: &'a dyn Store,
}

impl<'a> EventQueue<'a> {
    pub const fn of(store: &'a dyn Store) -> Self {
        Self { store }
    }

    /// Returns the events of these symbols' bars in `span`, whether or not they are still queued,
    /// in any order.
    pub async fn stored(
        self,
        receiver: &str,
        symbols: &[Symbol],
        span: Span,
    ) -> Result<Vec<CrossingEvent>, StoreError> {
        Ok(read_stored(&mut *self.store.sql(), receiver, names(symbols), span).await?)
    }

    /// Returns up to `most` events from the front of the queue, each with its expiry. The events of
    /// the symbols in `except` are left out.
    pub async fn queued(
        self,
        receiver: &str,
        except: &[Symbol],
        most: usize,
    ) -> Result<Vec<(CrossingEvent, Time)>, StoreError> {
        let mut sql = self.store.sql();
        // If a bar crosses several levels, order the events as the price passed the levels.
        let condition = format!(
            "receiver = $2 AND state = 'queued' AND NOT ({}) ORDER BY time, symbol, \
             CASE direction WHEN 'up' THEN value ELSE -value END, level LIMIT {most}",
            sql.dialect().is_asked()
        );
        let select = Statement::for_symbols(select(sql.dialect(), &condition), names(except));
        Ok(sql.fetch(select.bind(receiver)).await?.into_iter().map(from_columns).collect())
    }

    /// Takes these events off the queue, and records why.
    pub async fn settle(
        self,
        receiver: &str,
        events: &[CrossingEvent],
        state: DeliveryState,
    ) -> Result<(), StoreError> {
        let mut groups = BTreeMap::<_, Vec<&str>>::new();
        for CrossingEvent { symbol, crossing, .. } in events {
            groups.entry((crossing.minute, &*crossing.level)).or_default().push(symbol);
        }
        let mut sql = self.store.sql();
        for ((minute, level), symbols) in groups {
            let is_asked = sql.dialect().is_asked();
            let time = sql.dialect().time(minute);
            let condition =
                format!("receiver = $2 AND {is_asked} AND time = {time} AND level = $3");
            let update = Statement::for_symbols(state.update(&condition), symbols);
            sql.execute(update.bind(receiver).bind(level).once()).await?;
        }
        Ok(())
    }

    /// Recalculates the expiry of the queued events that were found under another `max_age` than
    /// the webhook's present `max_age`.
    ///
    /// With `revives`, an event that has expired under a shorter `max_age` returns to the queue if
    /// the event is young enough for the present `max_age`.
    pub async fn apply_max_age(
        self,
        watch: &Watch,
        now: Time,
        revives: bool,
    ) -> Result<(), StoreError> {
        let mut sql = self.store.sql();
        // Release 0.2.0 stored no `max_age`. For its events, `max_age` is inferred from the expiry,
        // which is exact only if the host's clock was right. An inferred value may therefore
        // lengthen an event's life, but never shortens it.
        let age = format!("coalesce(max_age, expires_at - {} - 60)", sql.dialect().seconds("time"));
        let new_age = watch.max_age_seconds();
        let expiry = format!("expires_at + {new_age} - {age}");
        let mut conditions =
            vec![format!("{IS_QUEUED} AND ({age} < {new_age} OR max_age > {new_age})")];
        if revives {
            let is_young = format!("{age} < {new_age} AND {expiry} >= {}", now.seconds());
            conditions.push(format!("receiver = $1 AND state = 'expired' AND {is_young}"));
        }
        for condition in conditions {
            let update = format!(
                "UPDATE vwapd_crossings SET state = 'queued', expires_at = {expiry}, max_age = {new_age} \
                 WHERE {condition}"
            );
            sql.execute(Statement::new(update).bind(&*watch.receiver).once()).await?;
        }
        Ok(())
    }

    /// Takes the expired events off the queue, and then the oldest events until at most `most` are
    /// left.
    pub async fn trim(self, receiver: &str, now: Time, most: usize) -> Result<Trimmed, StoreError> {
        let queue = format!("FROM vwapd_crossings WHERE {IS_QUEUED}");
        let count = Statement::new(format!("SELECT count(*) {queue}")).bind(receiver);
        let count = self.store.sql().fetch::<(i64,)>(count).await?.pop();
        let mut trimmed = Trimmed { left: count.map_or(0, |it| it.0 as u64), ..Trimmed::default() };
        if trimmed.left > 0 {
            let has_expired = format!("expires_at < {}", now.seconds());
            trimmed.expired = self.take_off(receiver, DeliveryState::Expired, &has_expired).await?;
            trimmed.left = trimmed.left.saturating_sub(trimmed.expired);
        }
        if let Some(excess @ 1..) = trimmed.left.checked_sub(most as u64) {
            let oldest = format!("SELECT symbol, time, level {queue} ORDER BY time LIMIT {excess}");
            let is_oldest = format!("(symbol, time, level) IN ({oldest})");
            trimmed.overflowed =
                self.take_off(receiver, DeliveryState::Overflowed, &is_oldest).await?;
            trimmed.left -= trimmed.overflowed;
        }
        Ok(trimmed)
    }

    /// Takes the events that meet the condition off the queue, and returns their number.
    async fn take_off(
        self,
        receiver: &str,
        state: DeliveryState,
        condition: &str,
    ) -> Result<u64, StoreError> {
        let update = state.update(&format!("{IS_QUEUED} AND {condition} RETURNING expires_at"));
        let taken = self.store.sql().run(Statement::new(update).bind(receiver).once()).await?;
        Ok(taken.len() as u64)
    }

    /// Deletes the events whose expiry lies before `time`, in any state. The deletion covers every
    /// receiver, including receivers that are in no config.
    pub async fn delete_expired_before(self, time: Time) -> Result<(), StoreError> {
        let delete = format!("DELETE FROM vwapd_crossings WHERE expires_at < {}", time.seconds());
        Ok(self.store.sql().execute(Statement::new(delete).once()).await?)
    }
}

/// Returns a receiver's events of these symbols' bars in `span`, in any state and any order.
pub async fn read_stored(
    sql: &mut dyn Sql,
    receiver: &str,
    symbols: Vec<&str>,
    span: Span,
) -> Result<Vec<CrossingEvent>, DatabaseError> {
    let dialect = sql.dialect();
    let condition =
        format!("receiver = $2 AND {} AND {}", dialect.is_asked(), dialect.within("time", span));
    let select = Statement::for_symbols(select(dialect, &condition), symbols).bind(receiver);
    let events = sql.fetch(select.once()).await?.into_iter().map(from_columns);
    Ok(events.map(|(event, _)| event).collect())
}

/// Adds events to their queues.
pub async fn insert(sql: &mut dyn Sql, events: &[&FoundEvent]) -> Result<(), DatabaseError> {
    let columns = [
        "receiver",
        "symbol",
        "time",
        "level",
        "indicator_type",
        "direction",
        "close",
        "value",
        "expires_at",
        "max_age",
        "outliers",
        "overrides",
    ];
    let mut fields = Vec::with_capacity(events.len() * columns.len());
    for FoundEvent { watch, event, expires_at, .. } in events {
        fields.extend([
            SqlValue::Text(&watch.receiver),
            SqlValue::Text(&event.symbol),
            SqlValue::Time(event.crossing.minute),
            SqlValue::Text(&event.crossing.level),
            SqlValue::Text(&event.indicator),
            SqlValue::Text(event.crossing.direction.name()),
            SqlValue::Float(event.crossing.close),
            SqlValue::Float(event.crossing.value),
            SqlValue::Integer(expires_at.seconds()),
            SqlValue::Integer(watch.max_age_seconds()),
            SqlValue::Integer(event.crossing.outliers.into()),
            SqlValue::Integer(event.crossing.overrides.into()),
        ]);
    }
    sql.insert("vwapd_crossings", &columns, &fields).await
}

/// The columns that [`select`] reads.
type EventColumns = (String, i64, String, String, String, f64, f64, i64, i64, i64);

fn select(dialect: &dyn SqlDialect, condition: &str) -> String {
    let time = dialect.seconds("time");
    format!(
        "SELECT symbol, {time}, level, indicator_type, direction, close, value, expires_at, outliers, overrides \
         FROM vwapd_crossings WHERE {condition}"
    )
}

/// Returns a stored event with its expiry.
fn from_columns(columns: EventColumns) -> (CrossingEvent, Time) {
    let (symbol, time, level, indicator, direction, close, value, expires_at, outliers, overrides) =
        columns;
    let direction = if direction == Direction::Up.name() { Direction::Up } else { Direction::Down };
    let [outliers, overrides] = [outliers, overrides].map(|count| count.try_into().unwrap_or(0));
    let crossing = Crossing {
        level: level.into(),
        direction,
        minute: minute(time),
        close,
        value,
        outliers,
        overrides,
    };
    let event = CrossingEvent { symbol: symbol.into(), indicator: indicator.into(), crossing };
    (event, Time::from_seconds(expires_at))
}

fn names(symbols: &[Symbol]) -> Vec<&str> {
    symbols.iter().map(|symbol| &**symbol).collect()
}
