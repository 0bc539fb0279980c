//! Reads and writes `vwapd_members` and `vwapd_member_changes`, outside a member's write.

use vwapd_core::composite::Composite;
use vwapd_core::market::{Minute, MinuteSet, Span, Symbol};

use super::notes::log_changes;
use crate::store::sql::{IN_NAMES, Sql, Statement, integer};
use crate::store::{Store, StoreError};

/// A former member's presumed minutes are still stored and read for this many minutes after the
/// member has left. The time is longer than any data plan's delay.
const FORMER_MEMBER_MINUTES: i64 = 2 * 1440;

/// The queries that a composite's daemon, its members' daemons and readers make of the two tables.
pub struct CompositeTables<'a>(Box<dyn Sql + 'a>);

/// A row of `vwapd_members`, which says that a symbol is or was a member of a composite.
#[derive(Clone, Debug, PartialEq)]
pub struct Membership {
    pub composite: String,
    pub member: String,
    /// The name of the price at which the member's bars count.
    pub price: String,
    /// The minutes that the member's daemon presumes to be quiet, or has recently presumed.
    pub presumed: MinuteSet,
    /// The lease key of the holder that registered this member. Releases before 0.3.0 stored no
    /// key.
    pub holder: Option<String>,
    /// The minute at which the symbol became a *former member*, or `None` for a present member.
    pub left: Option<Minute>,
}

impl Membership {
    /// Returns whether the symbol is a present member, or left so recently that a delayed data plan
    /// may still be in a session that includes the symbol.
    pub fn is_in_use(&self, now: Minute) -> bool {
        self.left.is_none_or(|left| now - left < FORMER_MEMBER_MINUTES)
    }
}

/// A *change note* tells a composite's daemon that some member's bars, known minutes or row may
/// have changed in a span.
///
/// Each note is a row of `vwapd_member_changes`. Changes of one composite that start on the same
/// UTC day are merged into one note. The daemon deletes a note once the composite's rows reflect
/// it.
#[derive(Clone, Debug, PartialEq)]
pub struct MemberChange {
    pub composite: String,
    pub span: Span,
    /// The composite's revision after the first write that this note records.
    pub first_revision: i64,
    /// The composite's revision after the last write that this note records.
    pub last_revision: i64,
}

impl<'a> CompositeTables<'a> {
    pub fn of(store: &'a dyn Store) -> Self {
        Self(store.sql())
    }

    /// Returns the present and former members of these composites. An empty list stands for all
    /// composites.
    pub async fn members(&mut self, composites: &[Symbol]) -> Result<Vec<Membership>, StoreError> {
        let columns = "composite, member, price, presumed, holder, left_minute";
        let all = composites.is_empty();
        let select =
            format!("SELECT {columns} FROM vwapd_members WHERE {all} OR composite {IN_NAMES}");
        let names = composites.iter().map(|name| &**name);
        let rows = self.0.fetch(Statement::with_names(self.0.dialect(), &select, names)?).await?;
        let membership = |columns: (_, _, _, String, _, Option<i64>)| {
            let (composite, member, price, presumed, holder, left) = columns;
            // If the list cannot be parsed, no minute counts as presumed.
            let runs: Vec<[i64; 2]> = serde_json::from_str(&presumed).unwrap_or_default();
            let presumed =
                runs.into_iter().map(|[start, end]| Span::new(Minute(start), Minute(end)));
            let left = left.map(Minute);
            Membership { composite, member, price, presumed: presumed.collect(), holder, left }
        };
        Ok(rows.into_iter().map(membership).collect())
    }

    /// Stores the members of `composite` as its present members, under the lease key `holder`.
    ///
    /// Any other member is recorded as having left at `now`. It stays listed, because the rows from
    /// before `now` may still include its bars.
    pub async fn set_members(
        &mut self,
        composite: &Composite,
        holder: &str,
        now: Minute,
    ) -> Result<(), StoreError> {
        let name = &*composite.symbol;
        let members =
            composite.members.iter().map(|it| (name, &*it.symbol, it.price.name(), holder));
        let members: Vec<_> = members.collect();
        let leave = format!(
            "UPDATE vwapd_members SET left_minute = {} WHERE left_minute IS NULL \
             AND composite {IN_NAMES} AND member NOT IN (SELECT value ->> 1 FROM {{entries}})",
            now.0
        );
        let join = "INSERT INTO vwapd_members (composite, member, price, holder) \
            SELECT value ->> 0, value ->> 1, value ->> 2, value ->> 3 FROM {entries} WHERE true \
            ON CONFLICT (member, composite) DO UPDATE \
            SET price = excluded.price, holder = excluded.holder, left_minute = NULL";
        for statement in [&leave, join] {
            self.0.execute(Statement::with_entries(self.0.dialect(), statement, &members)?).await?;
        }
        Ok(())
    }

    /// Leaves a change note for all time, so that the composite gets a row for each stored session
    /// of its members.
    pub async fn note_whole_past(
        &mut self,
        composite: &str,
        revision: i64,
    ) -> Result<(), StoreError> {
        Ok(log_changes(&mut *self.0, &[(composite, Span::ALL_TIME, revision)]).await?)
    }

    /// Replaces the presumed minutes of these members.
    pub async fn set_presumed(
        &mut self,
        members: &[(Symbol, MinuteSet)],
    ) -> Result<(), StoreError> {
        let text = |minutes: &MinuteSet| {
            let runs = minutes.spans().iter().map(|run| vec![run.start.0, run.end.0]);
            serde_json::Value::from_iter(runs).to_string()
        };
        let entries: Vec<_> =
            members.iter().map(|(name, minutes)| (&**name, text(minutes))).collect();
        let update = "UPDATE vwapd_members SET presumed = value ->> 1 FROM {entries} WHERE member = value ->> 0";
        Ok(self.0.execute(Statement::with_entries(self.0.dialect(), update, &entries)?).await?)
    }

    /// Returns the change notes of these composites.
    pub async fn changes(
        &mut self,
        composites: &[Symbol],
    ) -> Result<Vec<MemberChange>, StoreError> {
        let columns = "composite, since_minute, until_minute, first_revision, last_revision";
        let select =
            format!("SELECT {columns} FROM vwapd_member_changes WHERE composite {IN_NAMES}");
        let names = composites.iter().map(|name| &**name);
        let rows = self.0.fetch(Statement::with_names(self.0.dialect(), &select, names)?).await?;
        let change = |(composite, since, until, first_revision, last_revision)| {
            let span = Span::new(Minute(since), Minute(until));
            MemberChange { composite, span, first_revision, last_revision }
        };
        Ok(rows.into_iter().map(change).collect())
    }

    /// Deletes each composite's change notes up to the given revision. The composite's rows must
    /// already reflect those notes.
    pub async fn clear_changes(&mut self, revisions: &[(Symbol, i64)]) -> Result<(), StoreError> {
        let entries: Vec<_> =
            revisions.iter().map(|(name, revision)| (&**name, *revision)).collect();
        // Skip a note that a writer has locked. That note is about to get a later revision, and
        // waiting for the lock could deadlock.
        let lock = self.0.dialect().locking("FOR UPDATE OF done SKIP LOCKED");
        let delete = format!(
            "DELETE FROM vwapd_member_changes WHERE (composite, day) IN ( \
                 SELECT composite, day FROM {{entries}} CROSS JOIN vwapd_member_changes done \
                 WHERE composite = value ->> 0 AND last_revision <= {} {lock})",
            integer(1)
        );
        Ok(self.0.execute(Statement::with_entries(self.0.dialect(), &delete, &entries)?).await?)
    }
}
