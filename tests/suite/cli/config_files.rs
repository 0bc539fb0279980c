//! Config files as editors save them, and secrets in files.

use std::fs;

use tempfile::TempDir;
use vwapd::internal::config::{Config, Purpose, Shard};

use super::commands::{finish, in_folder};
use super::config::with;

#[test]
fn encodings_and_line_ends_do_not_matter() {
    let text =
        "# café\n[[feeds]]\nvenue = \"Kraken\"\nsymbols = [\"BTC/USD\"]\nsymbol_prefix = \"€\"\n";
    let windows = text.replace('\n', "\r\n");
    let marked = format!("\u{feff}{windows}");
    let utf16 =
        |text: &str, bytes: fn(u16) -> [u8; 2]| Vec::from_iter(text.encode_utf16().flat_map(bytes));
    let variants = [
        marked.clone().into_bytes(),
        text.replace('\n', "\r").into_bytes(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(&windows, u16::to_le_bytes),
        [b"# caf\xe9\n", text.as_bytes()].concat(),
    ];
    let folder = TempDir::new().unwrap();
    let check = |bytes: &[u8]| {
        fs::write(folder.path().join("c.toml"), bytes).unwrap();
        finish(in_folder(&folder).args(["check", "--config", "c.toml"]))
    };
    for bytes in variants {
        let ended = check(&bytes);
        assert!(ended.out.contains("feed kraken (kraken): €BTC/USD"), "{ended:?}");
    }
    let ended = check(b"[[feeds]]\nsymbol_prefix = '\x80'");
    assert!(ended.code == 78 && ended.err.contains("line 2 is not UTF-8"), "{ended:?}");
}

#[test]
fn secrets_come_from_files_and_from_systemd_credentials() {
    let folder = TempDir::new().unwrap();
    let write = |name: &str, text| {
        fs::write(folder.path().join(name), text).unwrap();
        folder.path().join(name).display().to_string()
    };
    write("secrets_db", "p@ss/%41 \r\n");
    write("id", "the-id\n");
    let secret = write("secret", "the-secret");
    let url = write("url", "postgres://u@db/m\n");
    let text = "database.password_file = 'secrets/db'
                feeds = [{ venue = 'alpaca', symbols = ['SPY'], key_file = 'id' }]";
    let variables = [
        ("CREDENTIALS_DIRECTORY", folder.path().to_str().unwrap()),
        ("APCA_API_SECRET_KEY_FILE", &secret),
        ("DATABASE_URL_FILE", &url),
    ];
    let config = with(text, &variables);
    assert_eq!(config.database.url.expose(), "postgres://u:p%40ss%2F%2541%20@db/m");
    let credentials = &config.feeds[0].options.credentials;
    assert_eq!((credentials.key.expose(), credentials.secret.expose()), ("the-id", "the-secret"));

    let copied = with("database.url_file = 'url'", &[("RUNTIME_DIRECTORY", variables[0].1)]);
    assert_eq!(copied.database.url.expose(), "postgres://u@db/m");
}

#[test]
fn a_secret_is_found_beside_the_config_and_an_empty_one_is_refused() {
    let folder = TempDir::new().unwrap();
    let path = folder.path().join("c.toml");
    fs::write(&path, "feeds = [{ venue = 'massive', symbols = ['SPY'], key_file = './key' }]")
        .unwrap();
    let load = |purpose| Config::load(Some(&path), Shard::WHOLE, purpose);
    assert!(load(Purpose::Start).unwrap_err().0.contains("key_file = \"./key\": cannot read"));
    assert!(load(Purpose::Offline).is_ok());
    fs::write(folder.path().join("key"), "\n").unwrap();
    assert!(load(Purpose::Start).unwrap_err().0.contains("is empty"));
    fs::write(folder.path().join("key"), "k\n").unwrap();
    assert_eq!(load(Purpose::Start).unwrap().feeds[0].options.credentials.key.expose(), "k");
}

#[test]
fn a_truncated_file_is_not_reloaded_as_the_default_feed() {
    let empty = tempfile::NamedTempFile::new().unwrap();
    let error = Config::load(Some(empty.path()), Shard::WHOLE, Purpose::Reload).unwrap_err();
    assert!(error.0.contains("at least one [[feeds]]"), "{error}");
}
