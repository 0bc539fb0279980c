//! Lists each database's migrations. A new migration is a file in `migrations/` and a line here.
//!
//! A released migration is never edited. A migration's version is its place in the list, from 1.

use super::StoreError;

/// The schema's history on one kind of database.
pub struct Migrations {
    /// The SQL of each migration, oldest first.
    all: &'static [&'static str],
    /// The version that added `venue` and `data_feed` to `vwapd_symbols`.
    pub with_origins: i64,
    /// A query that returns a row if the table `vwapd_migrations` exists.
    pub select_history_table: &'static str,
}

pub const POSTGRES: Migrations = Migrations {
    all: &[
        include_str!("../../migrations/postgres/0001_tables.sql"),
        include_str!("../../migrations/postgres/0002_queries.sql"),
        include_str!("../../migrations/postgres/0003_own_tables.sql"),
        include_str!("../../migrations/postgres/0004_readers.sql"),
        include_str!("../../migrations/postgres/0005_origins.sql"),
        include_str!("../../migrations/postgres/0006_composites_and_spans.sql"),
        include_str!("../../migrations/postgres/0007_anchors.sql"),
        include_str!("../../migrations/postgres/0008_crossings.sql"),
        include_str!("../../migrations/postgres/0009_checkpoints.sql"),
        include_str!("../../migrations/postgres/0010_definitions.sql"),
        include_str!("../../migrations/postgres/0011_revisions.sql"),
        include_str!("../../migrations/postgres/0012_change_times.sql"),
        include_str!("../../migrations/postgres/0013_previous_vwap.sql"),
        include_str!("../../migrations/postgres/0014_overrides.sql"),
        include_str!("../../migrations/postgres/0015_live.sql"),
    ],
    with_origins: 5,
    select_history_table: "SELECT WHERE to_regclass('vwapd_migrations') IS NOT NULL",
};

pub const SQLITE: Migrations = Migrations {
    all: &[
        include_str!("../../migrations/sqlite/0001_tables.sql"),
        include_str!("../../migrations/sqlite/0002_origins.sql"),
        include_str!("../../migrations/sqlite/0003_own_rows.sql"),
        include_str!("../../migrations/sqlite/0004_anchors.sql"),
        include_str!("../../migrations/sqlite/0005_composites.sql"),
        include_str!("../../migrations/sqlite/0006_crossings.sql"),
        include_str!("../../migrations/sqlite/0007_checkpoints.sql"),
        include_str!("../../migrations/sqlite/0008_definitions.sql"),
        include_str!("../../migrations/sqlite/0009_revisions.sql"),
        include_str!("../../migrations/sqlite/0010_change_times.sql"),
        include_str!("../../migrations/sqlite/0011_previous_vwap.sql"),
        include_str!("../../migrations/sqlite/0012_overrides.sql"),
        include_str!("../../migrations/sqlite/0013_live.sql"),
    ],
    with_origins: 2,
    select_history_table: "SELECT 1 FROM sqlite_schema WHERE name = 'vwapd_migrations'",
};

impl Migrations {
    /// Returns the migrations after version `applied`, each with its version. A database that a
    /// later release has migrated is an error.
    pub fn missing_after(&self, applied: i64) -> Result<Vec<(i64, &'static str)>, StoreError> {
        let known = self.all.len();
        if applied > known as i64 {
            return Err(StoreError::Setup(format!(
                "the database has schema version {applied}, and this vwapd knows only {known}: upgrade vwapd"
            )));
        }
        let versions = (1..).zip(self.all.iter().copied());
        Ok(versions.filter(|(version, _)| *version > applied).collect())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_numbered_file_is_listed_in_its_place() {
        for (database, migrations) in [("postgres", POSTGRES), ("sqlite", SQLITE)] {
            let folder = format!("{}/migrations/{database}", env!("CARGO_MANIFEST_DIR"));
            let mut files = Vec::from_iter(std::fs::read_dir(folder).unwrap().map(Result::unwrap));
            files.retain(|file| file.file_name().as_encoded_bytes()[0].is_ascii_digit());
            files.sort_by_key(|file| file.file_name());
            let texts = files.iter().map(|file| std::fs::read_to_string(file.path()).unwrap());
            assert_eq!(Vec::from_iter(texts), migrations.all, "{database}");
        }
    }
}
