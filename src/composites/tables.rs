//! What a composite's daemon, its members' daemons and readers ask of the two tables.

use vwapd_core::composite::Composite;
use vwapd_core::market::{Minute, MinuteSet, Span, Symbol};

use super::notes::log_changes;
use crate::store::sql::{IN_NAMES, Sql, Statement, integer};
use crate::store::{Store, StoreError};

/// A former member is followed for this long, which is longer than any plan's delay.
const FORMER_MEMBER_MINUTES: i64 = 2 * 1440;

pub struct CompositeTables<'a>(Box<dyn Sql + 'a>);

#[derive(Clone, Debug, PartialEq)]
pub struct Membership {
    pub composite: String,
    pub member: String,
    pub price: String,
    /// The minutes that the member's daemon takes to be quiet, until it has asked the venue.
    pub presumed: MinuteSet,
    /// The key of the lease under which the composite was given this member. Releases before 0.3.0 left none.
    pub holder: Option<String>,
    /// When it ceased to be a member.
    pub left: Option<Minute>,
}

impl Membership {
    /// Whether it is a member, or has left so lately that a delayed plan may still be in a session which has it.
    pub fn is_in_use(&self, now: Minute) -> bool {
        self.left.is_none_or(|left| now - left < FORMER_MEMBER_MINUTES)
    }
}

/// Some member's bars, known minutes or row may have changed in this span.
#[derive(Clone, Debug, PartialEq)]
pub struct MemberChange {
    pub composite: String,
    pub span: Span,
    /// The composite's revisions after the first and the last of the writes that did so.
    pub first_revision: i64,
    pub last_revision: i64,
}

impl<'a> CompositeTables<'a> {
    pub fn of(store: &'a dyn Store) -> Self {
        Self(store.sql())
    }

    /// The present and former members of these composites. An empty list stands for all composites.
    pub async fn members(&mut self, composites: &[Symbol]) -> Result<Vec<Membership>, StoreError> {
        let columns = "composite, member, price, presumed, holder, left_minute";
        let all = composites.is_empty();
        let select =
            format!("SELECT {columns} FROM vwapd_members WHERE {all} OR composite {IN_NAMES}");
        let names = composites.iter().map(|name| &**name);
        let rows = self.0.fetch(Statement::with_names(self.0.dialect(), &select, names)?).await?;
        let membership = |columns: (_, _, _, String, _, Option<i64>)| {
            let (composite, member, price, presumed, holder, left) = columns;
            // Minutes that cannot be read are simply missing.
            let runs: Vec<[i64; 2]> = serde_json::from_str(&presumed).unwrap_or_default();
            let presumed =
                runs.into_iter().map(|[start, end]| Span::new(Minute(start), Minute(end)));
            let left = left.map(Minute);
            Membership { composite, member, price, presumed: presumed.collect(), holder, left }
        };
        Ok(rows.into_iter().map(membership).collect())
    }

    /// Makes these the composite's members, under the lease with the key `holder`. A former member
    /// stays listed, since the rows from before `now` may still hold its bars.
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

    /// Notes all of a composite's past as changed, so that its members' stored sessions get their rows.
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

    /// The changes that have not been cleared.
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

    /// Removes each composite's changes up to a revision, which its rows have taken in.
    pub async fn clear_changes(&mut self, revisions: &[(Symbol, i64)]) -> Result<(), StoreError> {
        let entries: Vec<_> =
            revisions.iter().map(|(name, revision)| (&**name, *revision)).collect();
        // A change that a writer has locked is about to get a later revision, and waiting for it could deadlock.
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
