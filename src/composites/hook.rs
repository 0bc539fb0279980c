//! Runs the composites' part of every write, whichever daemon or command makes the write.

use async_trait::async_trait;
use vwapd_engine::batch::Edit;

use super::notes::{has_composites, note_changes};
use crate::store::sql::Statement;
use crate::store::{DatabaseError, HookTransaction, SortedBatch, WriteHook, WriteOutcome};

/// Tells each composite that a write has changed one of its members.
pub struct MemberHook;

#[async_trait]
impl WriteHook for MemberHook {
    fn edit_statements<'a>(&self, symbol: &'a str, edit: &Edit) -> Vec<Statement<'a>> {
        let texts: &[&str] = match edit {
            // The member's bars are deleted next. A late bar overrules a presumed minute only while
            // the bar is stored, so the presumed minutes must be deleted too. The member's daemon
            // then stores again the minutes that it still presumes.
            Edit::DeleteRows(_) => &["UPDATE vwapd_members SET presumed = '[]' WHERE member = $1"],
            // The symbol starts afresh, so it is no longer a composite.
            Edit::Reset(_) => &[
                "DELETE FROM vwapd_members WHERE composite = $1",
                "DELETE FROM vwapd_member_changes WHERE composite = $1",
            ],
            _ => &[],
        };
        texts.iter().map(|text| Statement::new(*text).bind(symbol)).collect()
    }

    async fn apply(
        &self,
        transaction: &mut HookTransaction<'_>,
        batch: &SortedBatch<'_>,
        outcome: &mut WriteOutcome,
    ) -> Result<(), DatabaseError> {
        transaction.begin_step().await?;
        let Err(error) = note_changes(transaction, batch, &outcome.kept).await else {
            return Ok(());
        };
        let reason = transaction.undo_refused_step(error).await?;
        // Without change notes, a composite would keep a wrong row marked as complete. The write
        // may therefore go on only if the database has no composite.
        if has_composites(transaction).await? {
            return Err(DatabaseError::Refused(reason));
        }
        outcome.warnings.push(format!("cannot look for composites: {reason}"));
        Ok(())
    }
}
