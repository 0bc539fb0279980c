//! The forms of a PostgreSQL URL, given to the binary.

use tokio::net::{TcpStream, UnixListener};

use super::fixtures::*;
use super::relay::{Flow, Relay};
use crate::support::database::{Database, Kind, open};
use crate::support::process::{Process, eventually, vwapd};

#[tokio::test]
#[ignore = "needs TEST_POSTGRES_URL"]
async fn postgres_is_reached_by_each_form_of_libpq() {
    let database = Database::new(Kind::Postgres).await;
    let url = url::Url::parse(&database.url).unwrap();
    let host = url.host_str().unwrap().to_owned();
    let port = url.port().unwrap_or(5432);
    let user = url.username();
    let name = &url.path()[1..];
    let server = format!("{host}:{port}");
    let temporary = tempfile::tempdir().unwrap();
    let folder = temporary.path().display();
    let password = temporary.path().join("password");
    std::fs::write(&password, url.password().unwrap_or("un+used &")).unwrap();
    let socket = UnixListener::bind(format!("{folder}/.s.PGSQL.5432")).unwrap();
    let target = server.clone();
    tokio::spawn(async move {
        while let Ok((mut client, _)) = socket.accept().await {
            let mut server = TcpStream::connect(&target).await.unwrap();
            tokio::spawn(
                async move { tokio::io::copy_bidirectional(&mut client, &mut server).await },
            );
        }
    });

    let encoded = folder.to_string().replace('/', "%2F");
    for form in [
        format!("postgresql://{user}@/{name}?host={folder}"),
        format!("postgresql://{user}@:5432/{name}?host={folder}&sslmode=verify-full"),
        format!("postgresql://{user}@{encoded}/{name}"),
        format!("postgresql:///{name}?host={host}&port={port}&user={user}&connect_timeout=20"),
        format!("postgresql://{user}@127.0.0.1:1,{server}/{name}?target_session_attrs=read-write"),
        format!("host='{folder}' dbname={name} user = {user}"),
    ] {
        let mut command = vwapd();
        command.arg("migrate").env("DATABASE_URL", &form);
        let mut process = Process::spawn(command.env("VWAPD_DATABASE__PASSWORD_FILE", &password));
        assert!(process.exit().await.success(), "{form}");
        let log = process.log();
        assert!(log.contains(&format!("{name} at")) && !log.contains("ignoring"), "{form}");
    }
}

#[tokio::test]
#[ignore = "needs TEST_POSTGRES_URL"]
async fn of_several_postgres_hosts_one_that_takes_writes_is_used() {
    let database = Database::new(Kind::Postgres).await;
    let first = Relay::new(&database.url).await;
    let second = Relay::new(&database.url).await;
    let port = |relay: &Relay| url::Url::parse(&relay.url).unwrap().port().unwrap();
    let both =
        format!("{}&host=127.0.0.1,127.0.0.1&port={},{}", first.url, port(&first), port(&second));
    let store = open(&both);
    store.migrate().await.unwrap();
    first.set(Flow::Cut);
    eventually(async || store.write(&batch([row("A", 0, 1.0)], []), None).await).await;
    assert_eq!(values(&*store, "A").await, [(0, 1.0)]);

    let read_only = open(&format!("{both}&options=-c%20default_transaction_read_only%3Don"));
    let error = read_only.migrate().await.unwrap_err().to_string();
    assert!(error.contains(&format!(":{}: it is read-only", port(&second))), "{error}");
}
