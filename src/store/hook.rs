//! How a feature takes part in every write, although the store does not know the feature.

use async_trait::async_trait;
use vwapd_engine::batch::Edit;

use super::dialect::SqlDialect;
use super::sql::{Sql, SqlRow, SqlValue, Statement};
use super::{DatabaseError, SortedBatch, StoreError, WriteOutcome};

/// The hooks of a store, in the order in which they run.
pub type WriteHooks = &'static [&'static dyn WriteHook];

/// Keeps a feature's own tables in step with the rows and bars, in the same transaction.
///
/// Every writer must run the same hooks, whatever its config says, since the feature may be
/// running in another daemon. `daemon::open_store` therefore opens each store with all of them.
#[async_trait]
pub trait WriteHook: Sync {
    /// Returns the statements that an edit of `symbol` needs in the feature's tables. They run
    /// right after the edit's own, and stand or fall with the edit.
    fn edit_statements<'a>(&self, _symbol: &'a str, _edit: &Edit) -> Vec<Statement<'a>> {
        vec![]
    }

    /// Runs once in each transaction, after the batch's rows and bars and before the commit. The
    /// batch's symbols are locked, and `outcome.kept` holds the rows that were stored.
    ///
    /// An error fails the whole write. A hook whose failure should stop no row works in steps:
    /// see [`HookTransaction::begin_step`].
    async fn apply(
        &self,
        transaction: &mut HookTransaction<'_>,
        batch: &SortedBatch<'_>,
        outcome: &mut WriteOutcome,
    ) -> Result<(), DatabaseError>;
}

/// An open transaction that has one savepoint.
#[async_trait]
pub trait Savepoint: Sql {
    /// Moves the savepoint to here, which keeps all that has been done.
    async fn keep(&mut self) -> Result<(), DatabaseError>;

    /// Undoes all that has been done since the savepoint.
    async fn undo(&mut self) -> Result<(), DatabaseError>;
}

/// The write's transaction as a hook sees it: it runs SQL, and can undo one step of work.
pub struct HookTransaction<'a> {
    transaction: &'a mut dyn Savepoint,
    /// Whether a statement has run since the savepoint. If none has, a step can begin without a
    /// round trip to the database.
    has_work_since_savepoint: bool,
}

impl<'a> HookTransaction<'a> {
    /// The transaction must be at its savepoint.
    pub(super) fn new(transaction: &'a mut dyn Savepoint) -> Self {
        Self { transaction, has_work_since_savepoint: false }
    }

    /// Begins a step that [`Self::undo_refused_step`] can take back.
    pub async fn begin_step(&mut self) -> Result<(), DatabaseError> {
        if self.has_work_since_savepoint {
            self.transaction.keep().await?;
            self.has_work_since_savepoint = false;
        }
        Ok(())
    }

    /// Undoes the step that has failed with `error`, and returns the database's reason, so that
    /// the write can go on without the step.
    ///
    /// An error that may pass, such as an outage, is returned as an error, because another try of
    /// the whole write can store everything.
    pub async fn undo_refused_step(
        &mut self,
        error: DatabaseError,
    ) -> Result<String, DatabaseError> {
        match error {
            DatabaseError::Refused(reason) | DatabaseError::Store(StoreError::Setup(reason)) => {
                self.transaction.undo().await?;
                self.has_work_since_savepoint = false;
                Ok(reason)
            }
            passing => Err(passing),
        }
    }
}

#[async_trait]
impl Sql for HookTransaction<'_> {
    fn dialect(&self) -> &'static dyn SqlDialect {
        self.transaction.dialect()
    }

    async fn run(&mut self, statement: Statement<'_>) -> Result<Vec<SqlRow>, DatabaseError> {
        self.has_work_since_savepoint = true;
        self.transaction.run(statement).await
    }

    async fn insert(
        &mut self,
        table: &str,
        columns: &[&str],
        fields: &[SqlValue<'_>],
    ) -> Result<(), DatabaseError> {
        self.has_work_since_savepoint = true;
        self.transaction.insert(table, columns, fields).await
    }
}
