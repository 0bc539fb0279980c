//! This file records which symbols a daemon follows, so that SQL readers can tell a live value from
//! the last value of a stopped daemon.
//!
//! A *follower* is one feed while one daemon leads it. It has a row in `vwapd_followers`, which it
//! renews every few seconds, and a row for each symbol in `vwapd_followed`, which it writes only on
//! a change. The view `vwapd_live` joins the two tables.

use std::time::{Duration, Instant};

use rustc_hash::{FxHashMap, FxHashSet};
use vwapd_core::market::{Minute, Symbol};

use super::DatabaseError;
use super::sql::{IN_NAMES, Sql, Statement, integer};

/// The longest time between two renewals.
const RENEWAL_INTERVAL: Duration = Duration::from_secs(5);
/// A follower counts for this many milliseconds after its last renewal, as in `vwapd_live`.
const LIVE_MILLIS: i64 = 30_000;
/// A new follower deletes the followers that have been silent for this many milliseconds.
const ABANDONED_MILLIS: i64 = 10 * LIVE_MILLIS;

/// The writer of one follower's rows.
pub struct FollowerWriter {
    feed: String,
    /// What the database holds, or `None` if the next report must register the follower anew.
    registration: Option<FollowerRows>,
    /// The ids under which the follower may have rows, oldest first.
    ids: Vec<String>,
}

struct FollowerRows {
    id: String,
    renewals: i64,
    renewed: Option<Instant>,
    closed: Option<Minute>,
    /// Whether each symbol is current.
    symbols: FxHashMap<Symbol, bool>,
}

/// The last report of a daemon that follows some symbol.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Following {
    /// The first minute that has not closed by the venue's clock, if the daemon knows that clock.
    pub closed: Option<Minute>,
}

impl FollowerWriter {
    pub fn new(feed: &str) -> Self {
        Self { feed: feed.to_owned(), registration: None, ids: vec![] }
    }

    /// Reports the feed's symbols, each with whether it is current, and the feed's first unclosed
    /// minute. Call this about every second. It writes only if something has changed or a renewal is
    /// due.
    pub async fn report(
        &mut self,
        sql: &mut dyn Sql,
        symbols: &[(Symbol, bool)],
        closed: Option<Minute>,
    ) -> Result<(), DatabaseError> {
        let mut rows = match self.registration.take() {
            Some(rows) => rows,
            None => self.register(sql).await?,
        };
        let has_changed = rows.write_symbols(sql, symbols).await? || rows.closed != closed;
        let is_due = rows.renewed.is_none_or(|then| then.elapsed() >= RENEWAL_INTERVAL);
        if (has_changed || is_due) && !rows.renew(sql, closed).await? {
            return Ok(());
        }
        self.delete_all_but(sql, 1).await?;
        self.registration = Some(rows);
        Ok(())
    }

    /// Deletes the follower's rows, so that its symbols stop being live at once.
    pub async fn leave(&mut self, sql: &mut dyn Sql) -> Result<(), DatabaseError> {
        self.registration = None;
        self.delete_all_but(sql, 0).await
    }

    /// Adds a follower without symbols. It has a new id, so the rows of the last id keep the symbols
    /// live until the new rows are written.
    async fn register(&mut self, sql: &mut dyn Sql) -> Result<FollowerRows, DatabaseError> {
        let is_abandoned = format!("{} > {ABANDONED_MILLIS}", silence(sql));
        delete(sql, &is_abandoned, None).await?;
        let id = format!("{:032x}", fastrand::u128(..));
        self.ids.push(id.clone());
        let insert = format!(
            "INSERT INTO vwapd_followers VALUES ($1, $2, {}, 0, NULL)",
            sql.dialect().now()
        );
        sql.execute(Statement::new(insert).bind(&*id).bind(&*self.feed).once()).await?;
        Ok(FollowerRows {
            id,
            renewals: 0,
            renewed: None,
            closed: None,
            symbols: FxHashMap::default(),
        })
    }

    /// Deletes the rows of all ids except the `newest` few.
    async fn delete_all_but(
        &mut self,
        sql: &mut dyn Sql,
        newest: usize,
    ) -> Result<(), DatabaseError> {
        while self.ids.len() > newest {
            delete(sql, "id = $1", Some(&self.ids[0])).await?;
            self.ids.remove(0);
        }
        Ok(())
    }
}

impl FollowerRows {
    /// Writes the differences between the stored symbols and `wanted`. Returns whether there were any.
    async fn write_symbols(
        &mut self,
        sql: &mut dyn Sql,
        wanted: &[(Symbol, bool)],
    ) -> Result<bool, DatabaseError> {
        let mut changed = vec![];
        for (symbol, is_current) in wanted {
            if self.symbols.get(symbol) != Some(is_current) {
                self.symbols.insert(symbol.clone(), *is_current);
                changed.push((&**symbol, u8::from(*is_current)));
            }
        }
        let has_lost_symbols = self.symbols.len() > wanted.len();
        if has_lost_symbols {
            let kept = FxHashSet::from_iter(wanted.iter().map(|(symbol, _)| symbol));
            let gone = Vec::from_iter(self.symbols.extract_if(|symbol, _| !kept.contains(symbol)));
            let delete =
                format!("DELETE FROM vwapd_followed WHERE symbol {IN_NAMES} AND follower = $2");
            let names = gone.iter().map(|(symbol, _)| &**symbol);
            sql.execute(
                Statement::with_names(sql.dialect(), &delete, names)?.bind(&*self.id).once(),
            )
            .await?;
        }
        if !changed.is_empty() {
            let upsert = format!(
                "INSERT INTO vwapd_followed SELECT value ->> 0, $2, {} = 1 FROM {{entries}} WHERE true \
                 ON CONFLICT (symbol, follower) DO UPDATE SET is_current = excluded.is_current",
                integer(1)
            );
            sql.execute(
                Statement::with_entries(sql.dialect(), &upsert, &changed)?.bind(&*self.id).once(),
            )
            .await?;
        }
        Ok(has_lost_symbols || !changed.is_empty())
    }

    /// Renews the follower's row. Returns false if the database has lost an earlier renewal, and
    /// with that renewal perhaps a change of the symbols.
    async fn renew(
        &mut self,
        sql: &mut dyn Sql,
        closed: Option<Minute>,
    ) -> Result<bool, DatabaseError> {
        let update = format!(
            "UPDATE vwapd_followers SET heard_at = {}, renewals = renewals + 1, closed_minute = {} \
             WHERE id = $1 AND renewals = {} RETURNING id",
            sql.dialect().now(),
            closed.map_or("NULL".into(), |minute| minute.0.to_string()),
            self.renewals
        );
        self.renewals += 1;
        self.renewed = Some(Instant::now());
        self.closed = closed;
        Ok(!sql.run(Statement::new(update).bind(&*self.id).once()).await?.is_empty())
    }
}

/// Deletes the followers that meet the condition, which may use `id` as its `$1`, and then the
/// symbols that have no follower.
async fn delete(sql: &mut dyn Sql, condition: &str, id: Option<&str>) -> Result<(), DatabaseError> {
    let followers = Statement::new(format!("DELETE FROM vwapd_followers WHERE {condition}"));
    sql.execute(id.into_iter().fold(followers, Statement::bind).once()).await?;
    let symbols =
        "DELETE FROM vwapd_followed WHERE follower NOT IN (SELECT id FROM vwapd_followers)";
    sql.execute(Statement::new(symbols).once()).await
}

/// Returns an expression for the milliseconds since a follower's last renewal.
fn silence(sql: &dyn Sql) -> String {
    let dialect = sql.dialect();
    format!("abs({} - {})", dialect.millis(dialect.now()), dialect.millis("heard_at"))
}

/// Returns the report of the symbol's latest follower, if that follower still counts.
pub async fn find(sql: &mut dyn Sql, symbol: &str) -> Result<Option<Following>, DatabaseError> {
    let select = format!(
        "SELECT closed_minute FROM vwapd_followed JOIN vwapd_followers ON id = follower \
         WHERE symbol = $1 AND {} <= {LIVE_MILLIS} ORDER BY heard_at DESC LIMIT 1",
        silence(sql)
    );
    let found: Option<(Option<i64>,)> =
        sql.fetch(Statement::new(select).bind(symbol).once()).await?.pop();
    Ok(found.map(|(closed,)| Following { closed: closed.map(Minute) }))
}
