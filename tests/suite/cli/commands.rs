//! Help, `check`, `migrate` and the manual, through the binary. None of them contacts a venue.

use std::process::Command;

use tempfile::TempDir;

use crate::support::process::vwapd;

#[derive(Debug)]
pub struct Ended {
    pub code: i32,
    pub out: String,
    pub err: String,
}

pub fn finish(command: &mut Command) -> Ended {
    let output = command.output().unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap();
    Ended {
        code: output.status.code().unwrap(),
        out: text(output.stdout),
        err: text(output.stderr),
    }
}

pub fn in_folder(folder: &TempDir) -> Command {
    let mut command = vwapd();
    command.current_dir(folder).env("HOME", folder.path());
    command
}

#[test]
fn help_and_version_succeed_and_wrong_usage_exits_with_2() {
    let version = finish(vwapd().arg("--version"));
    assert_eq!(version.out.trim(), format!("vwapd {}", env!("CARGO_PKG_VERSION")));
    let help = finish(vwapd().arg("--help"));
    for command in ["run", "demo", "check", "migrate", "calc", "import", "backfill", "verify"] {
        assert!(help.out.contains(&format!("\n  {command} ")), "{command}: {help:?}");
    }
    let shard = finish(vwapd().args(["check", "--shard", "3/3"]));
    assert!(shard.code == 2 && shard.err.contains("from 0 to N-1"), "{shard:?}");
}

#[test]
fn check_describes_a_good_config_without_its_password_or_side_effects() {
    let folder = TempDir::new().unwrap();
    let default = finish(in_folder(&folder).arg("check"));
    assert!(default.code == 0 && default.out.contains("BTCUSDT, ETHUSDT"), "{default:?}");
    assert_eq!(std::fs::read_dir(&folder).unwrap().count(), 0);
    let url = "postgres://u:hunter2@127.0.0.1:1/market";
    let ended = finish(vwapd().args(["check", "--shard", "1/3"]).env("DATABASE_URL", url));
    assert!(ended.out.contains("market") && ended.out.contains("shard 1/3"), "{ended:?}");
    assert!(!format!("{ended:?}").contains("hunter2"));
}

#[test]
fn a_bad_or_missing_config_exits_with_78() {
    let folder = TempDir::new().unwrap();
    std::fs::write(folder.path().join("bad.toml"), "retry.count = 99").unwrap();
    for command in ["check", "migrate"] {
        for (file, cause) in
            [("bad.toml", "bad.toml: retry.count"), ("no.toml", "cannot read no.toml")]
        {
            let ended = finish(in_folder(&folder).args([command, "--config", file]));
            assert!(ended.code == 78 && ended.err.contains(cause), "{ended:?}");
        }
    }
    let url = "postgres://u:hunter2@127.0.0.1:1/market?sslmode=perhaps";
    let ended = finish(vwapd().arg("check").env("DATABASE_URL", url));
    assert!(ended.code == 78 && !ended.err.contains("hunter2"), "{ended:?}");
}

#[test]
fn migrate_makes_the_default_database_twice_over_and_needs_no_vendor_keys() {
    let folder = TempDir::new().unwrap();
    let feed = [("VWAPD_FEEDS__0__VENUE", "alpaca"), ("VWAPD_FEEDS__0__SYMBOLS", "SPY")];
    for _ in 0..2 {
        let ended = finish(in_folder(&folder).arg("migrate").envs(feed));
        assert!(ended.code == 0 && ended.out.contains("up to date"), "{ended:?}");
    }
    assert!(folder.path().join(".local/state/vwapd/vwapd.db").is_file());
}

#[test]
fn man_pages_and_completions_cover_the_commands() {
    let folder = TempDir::new().unwrap();
    assert!(finish(vwapd().arg("man")).out.contains(".TH vwapd 1"));
    assert_eq!(finish(in_folder(&folder).args(["man", "--out", "man"])).code, 0);
    assert!(folder.path().join("man/vwapd-check.1").is_file());
    for shell in ["bash", "zsh", "fish"] {
        assert!(finish(vwapd().args(["completions", shell])).out.contains("migrate"));
    }
}

#[test]
fn the_check_before_a_reload_needs_feeds_but_no_secrets() {
    let folder = TempDir::new().unwrap();
    let check = |text: &str| {
        std::fs::write(folder.path().join("c.toml"), text).unwrap();
        finish(in_folder(&folder).args(["check", "--reload", "--config", "c.toml"])).code
    };
    let database = "database.url_file = 'secrets/absent'\n";
    assert_eq!(check(&format!("{database}feeds = [{{ venue = 'alpaca', symbols = ['SPY'] }}]")), 0);
    assert_eq!(check(database), 78);
}
