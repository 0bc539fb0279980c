//! The Hive folder: which files an export replaces, and that other programs read it as one table.

use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;
use std::process::Command;

use super::outputs::read_parquet;
use super::*;
use crate::history::{minute, revise};

fn file_of(rig: &Rig, day: u8) -> PathBuf {
    rig.folder.path().join(format!("out/session_date=2025-03-0{day}/data.parquet"))
}

fn inodes(rig: &Rig) -> [u64; 3] {
    [3, 4, 5].map(|day| file_of(rig, day).metadata().unwrap().ino())
}

#[tokio::test]
async fn only_the_sessions_that_have_changed_are_written_again() {
    let rig = backfilled("").await;
    let again = async |outcome: &str| {
        let before = inodes(&rig);
        let log = succeed(&rig, "export", "--from 2025-03-01 -o out").await;
        assert!(log.contains(outcome), "{log}");
        let after = inodes(&rig);
        [0, 1, 2].map(|index| before[index] != after[index])
    };
    succeed(&rig, "export", "--from 2025-03-01 -o out/").await;
    assert_eq!(std::fs::read_dir(rig.folder.path().join("out")).unwrap().count(), 3);
    assert_eq!(again("written: 0, unchanged: 3").await, [false; 3]);

    // Tuesday changes through its `previous_vwap`.
    revise(&rig, minute("03T10:00"));
    succeed(&rig, "verify", "--repair --date 2025-03-03").await;
    assert_eq!(again("written: 2, unchanged: 1").await, [true, true, false]);

    std::fs::write(file_of(&rig, 4), "damaged").unwrap();
    assert_eq!(again("written: 1, unchanged: 2").await, [false, true, false]);
    let mut expected = export(&rig, "--from 2025-03-04 --to 2025-03-04").await;
    expected.iter_mut().for_each(|it| drop(it.as_object_mut().unwrap().remove("session_date")));
    assert!(read_parquet(&file_of(&rig, 4)) == expected);

    for symbol in [BTC, ETH] {
        succeed(&rig, "forget", &format!("--yes --symbol {symbol} --from 2025-03-05")).await;
    }
    assert_eq!(again("no record of their session: 1, from 2025-03-05 on").await, [false; 3]);
}

#[tokio::test]
#[ignore = "needs TEST_PYTHON"]
async fn duckdb_polars_and_pandas_in_python_read_one_table_after_a_column_was_added() {
    let mut rig = backfilled("").await;
    succeed(&rig, "export", "--from 2025-03-03 -o out/").await;
    rig.extra_config = "anchors = ['day=2025-03-05T00:00Z']".into();
    succeed(&rig, "backfill", "--from 2025-03-05").await;
    let log = succeed(&rig, "export", "--from 2025-03-05 -o out/").await;
    assert!(log.contains("got the new columns, without values: 2"), "{log}");
    export(&rig, "--from 2025-03-03").await;

    let mut python = Command::new(std::env::var_os("TEST_PYTHON").unwrap());
    let output =
        python.args(["-c", include_str!("readers.py")]).current_dir(&rig.folder).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    assert_eq!(String::from_utf8_lossy(&output.stdout), "duckdb 5800\npolars 5800\npandas 5800\n");
}
