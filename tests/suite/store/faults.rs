//! Servers that hang, refuse writes, want TLS or sit behind a pooler.

use std::process::Stdio;
use std::time::Duration;

use vwapd::internal::daemon::open_store;
use vwapd::internal::net::Secret;
use vwapd::internal::store::{self, StoreError};

use super::fixtures::*;
use super::leases::lead;
use super::relay::{Flow, Relay};
use crate::support::database::{Database, Kind, PrivateServer, on_every_server, open, query};
use crate::support::process::{Process, eventually, vwapd};

on_every_server!(a_read_only_server_is_waited_out);

#[test]
fn bad_urls_are_refused_and_no_password_is_shown() {
    for url in [
        "mysql://u:hunter2@127.0.0.1/x",
        "postgres://u:hunter2@127.0.0.1:port/x",
        "postgres://u:hunter2@127.0.0.1/x?sslrootcert=system&sslmode=require",
        "postgres://u:hunter2@127.0.0.1/x?target_session_attrs=standby",
        "postgres://u:hunter2@127.0.0.1/x?port=1,2",
        "postgres://u@127.0.0.1/x?sslmode=require;password=hunter2",
        "postgres://u@127.0.0.1/x?ssl-mode=require?password=hunter2",
        "sqlite://",
        "sqlite://:memory:",
    ] {
        let Err(StoreError::Setup(why)) = open_store(&Secret::new(url)) else { panic!("{url}") };
        assert!(why.contains("URL") && !why.contains("hunter2"), "{why}");
    }
    let description = open("postgres://u:hunter2@127.0.0.1:1/market").describe();
    assert_eq!(description, "PostgreSQL database market at 127.0.0.1:1");
}

#[tokio::test]
async fn a_file_that_is_no_database_is_named_and_left_alone() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("notes.txt");
    let text = "not a database\n".repeat(50);
    std::fs::write(&path, &text).unwrap();
    for (suffix, cause) in [("", "not a database"), ("/vwapd.db", "notes.txt/vwapd.db")] {
        let error = open(&format!("sqlite://{}{suffix}", path.display())).migrate().await;
        assert!(matches!(&error, Err(StoreError::Setup(why)) if why.contains(cause)), "{error:?}");
    }
    assert_eq!(std::fs::read_to_string(path).unwrap(), text);
}

async fn a_read_only_server_is_waited_out(database: Database) {
    let lease = lead(&*database.store().await, "feed").await;
    let name = database.value("SELECT current_database()").await;
    let set_read_only = async |value| {
        let alter = format!("ALTER DATABASE {name} SET default_transaction_read_only = {value}");
        database.query(&format!("BEGIN READ WRITE; {alter}; COMMIT")).await;
    };
    set_read_only(true).await;
    let store = database.store().await;
    let next = batch([row("A", 0, 1.0)], [bar("A", 0, 1.0)]);
    let error = store.write(&next, Some(&*lease)).await;
    assert!(
        matches!(&error, Err(StoreError::Unavailable(why)) if why.contains("read-only")),
        "{error:?}"
    );
    set_read_only(false).await;
    store.write(&next, Some(&*lease)).await.unwrap();
    assert_eq!(values(&*store, "A").await, [(0, 1.0)]);
}

#[tokio::test]
#[ignore = "needs TEST_DATABASE_URL"]
async fn a_hung_or_cut_timescale_gives_an_error_and_then_works_again() {
    let database = Database::new(Kind::Timescale).await;
    let reader = database.store().await;
    let relay = Relay::new(&database.url).await;
    let store = store::open_with_timeout(
        &Secret::new(&relay.url),
        vwapd::internal::daemon::WRITE_HOOKS,
        Duration::from_secs(1),
    )
    .unwrap();
    let faults = [
        (Flow::Stalled, "did not answer"),
        (Flow::StallsInCopy, "did not answer"),
        (Flow::Cut, ""),
    ];
    for (offset, (fault, cause)) in (0..).zip(faults) {
        let next = batch([row("A", offset, 1.0)], [bar("A", offset, 1.0)]);
        relay.set(fault);
        let error = store.write(&next, None).await;
        assert!(
            matches!(&error, Err(StoreError::Unavailable(why)) if why.contains(cause)),
            "{error:?}"
        );
        relay.set(Flow::Open);
        eventually(async || store.write(&next, None).await).await;
        assert_eq!(values(&*reader, "A").await, [(offset, 1.0)]);
    }
    assert_eq!(bars(&*reader, &symbols(&["A"]), ALL_TIME).await.len(), 3);
}

#[tokio::test]
#[ignore = "needs TEST_DATABASE_URL"]
async fn a_leader_is_not_blocked_by_its_own_lost_write_to_timescale() {
    let database = Database::new(Kind::Timescale).await;
    let reader = database.store().await;
    let relay = Relay::new(&database.url).await;
    let store = open(&relay.url);
    let lease = lead(&*store, "feed").await;
    let next = batch([row("A", 0, 1.0)], []);
    relay.set(Flow::StallsInCopy);
    let mut flow = relay.flow.subscribe();
    tokio::select! {
        written = store.write(&next, Some(&*lease)) => panic!("{written:?}"),
        _ = flow.wait_for(|flow| *flow == Flow::Stalled) => {}
    }
    relay.set(Flow::Rerouted);
    store.write(&next, Some(&*lease)).await.unwrap();
    assert_eq!(values(&*reader, "A").await, [(0, 1.0)]);
}

#[tokio::test]
#[ignore = "needs TEST_SERVER"]
async fn tls_to_timescale_is_verified_on_a_private_server() {
    let server = PrivateServer::new().await;
    let identity = rcgen::generate_simple_self_signed(["127.0.0.1".into()]).unwrap();
    let certificate = identity.cert.pem();
    let key = identity.signing_key.serialize_pem();
    // Through SQL, since the server's folder may be in a container.
    for (file, pem) in [("server.crt", &certificate), ("server.key", &key)] {
        let lines = format!("SELECT regexp_split_to_table('{pem}', '\\r?\\n')");
        let save = format!("COPY ({lines}) TO PROGRAM 'umask 077; cat > {file}'");
        query(&server.url, &save).await.unwrap();
    }
    query(&server.url, "ALTER SYSTEM SET ssl = on").await.unwrap();
    server.stop().await;
    server.start().await;

    let url = format!("{}?sslmode=verify-full", server.url);
    let error = open(&url).migrate().await;
    assert!(
        matches!(&error, Err(StoreError::Setup(why)) if why.contains("sslrootcert")),
        "{error:?}"
    );

    let root = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&root, certificate).unwrap();
    let other = tempfile::NamedTempFile::new().unwrap();
    let stranger = rcgen::generate_simple_self_signed(["127.0.0.1".into()]).unwrap();
    std::fs::write(&other, stranger.cert.pem()).unwrap();
    let right = root.path().to_str().unwrap();
    let wrong = other.path().to_str().unwrap();
    let misnamed = "host=db.invalid&hostaddr=127.0.0.1";
    for (parameters, variables, is_accepted) in [
        ("sslmode=require".into(), vec![], true),
        (format!("sslmode=require&sslrootcert={right}&{misnamed}"), vec![], true),
        (format!("sslmode=require&sslrootcert={wrong}"), vec![], false),
        ("sslmode=require".into(), vec![("PGSSLROOTCERT", wrong)], false),
        ("sslrootcert=system".into(), vec![("SSL_CERT_FILE", right)], true),
        (String::new(), vec![("PGSSLROOTCERT", "system"), ("SSL_CERT_FILE", right)], true),
        ("sslrootcert=system".into(), vec![("SSL_CERT_FILE", wrong)], false),
        (format!("sslrootcert=system&{misnamed}"), vec![("SSL_CERT_FILE", right)], false),
    ] {
        let mut command = vwapd();
        command.arg("migrate").env("DATABASE_URL", format!("{}?{parameters}", server.url));
        let mut process = Process::spawn(command.envs(variables.clone()));
        assert_eq!(process.exit().await.success(), is_accepted, "{parameters} {variables:?}");
        assert_eq!(process.log().contains("certificate"), !is_accepted);
    }

    let store = open(&format!("{url}&sslrootcert={right}"));
    store.migrate().await.unwrap();
    let many: Vec<_> = (0..5000).map(|offset| bar("A", offset, 1.0)).collect();
    put(&*store, batch([row("A", 0, 1.0)], many.clone())).await;
    assert_eq!(bars(&*store, &symbols(&["A"]), ALL_TIME).await, many);
}

#[tokio::test]
#[ignore = "needs TEST_DATABASE_URL and pgbouncer"]
async fn timescale_works_through_pgbouncer_in_transaction_mode() {
    let database = Database::new(Kind::Timescale).await;
    let server = url::Url::parse(&database.url).unwrap();
    let target = format!(
        "host={} port={} dbname={} user={} {}",
        server.host_str().unwrap(),
        server.port().unwrap_or(5432),
        &server.path()[1..],
        server.username(),
        server.password().map(|password| format!("password={password}")).unwrap_or_default(),
    );
    let folder = tempfile::tempdir().unwrap();
    let port = std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
    let is_root = std::os::unix::fs::MetadataExt::uid(&folder.path().metadata().unwrap()) == 0;
    // Round robin, so that consecutive transactions of a client land in different sessions.
    let settings = format!(
        "[databases]\npooled = {target}\nstrict = {target} pool_mode=statement\n\
         [pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\nauth_type = any\n\
         pool_mode = transaction\nserver_round_robin = 1\nmin_pool_size = 4\n{}",
        if is_root { "user = nobody" } else { "" }
    );
    let file = folder.path().join("pgbouncer.ini");
    std::fs::write(&file, settings).unwrap();
    let mut command = tokio::process::Command::new("pgbouncer");
    let _pooler = command.arg(file).stderr(Stdio::null()).kill_on_drop(true).spawn().unwrap();

    let through = |name| open(&format!("postgres://vwapd@127.0.0.1:{port}/{name}"));
    let leader = through("pooled");
    let standby = through("pooled");
    eventually(async || leader.migrate().await).await;
    let lease = lead(&*leader, "feed").await;
    for offset in 0..8 {
        assert!(standby.try_lead("feed").await.unwrap().is_none());
        let next = batch([row("A", offset, 1.0)], [bar("A", offset / 2, 1.0)]);
        leader.write(&next, Some(&*lease)).await.unwrap();
        assert_eq!(values(&*standby, "A").await, [(offset, 1.0)]);
    }
    assert_eq!(bars(&*standby, &symbols(&["A"]), ALL_TIME).await.len(), 4);
    drop(lease);
    lead(&*standby, "feed").await;

    let error = through("strict").migrate().await;
    assert!(
        matches!(&error, Err(StoreError::Setup(why)) if why.contains("pool_mode")),
        "{error:?}"
    );
}
