//! The forms of a PostgreSQL URL, given to the binary.

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream, UnixListener};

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
        assert!(log.contains(&format!("{name} at")) && !log.contains("ignored"), "{form}");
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

#[tokio::test]
#[ignore = "needs TEST_POSTGRES_URL"]
async fn check_names_an_ignored_postgres_parameter_and_never_falls_back_to_clear_text() {
    let database = Database::new(Kind::Postgres).await;
    // This server says that it has no TLS, and counts the clients that go on without it.
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap();
    let (sender, mut in_clear) = tokio::sync::mpsc::unbounded_channel();
    tokio::spawn(async move {
        while let Ok((mut client, _)) = listener.accept().await {
            client.read_exact(&mut [0; 8]).await.unwrap();
            client.write_all(b"N").await.unwrap();
            if client.read_u8().await.is_ok() {
                sender.send(()).unwrap();
            }
        }
    });
    let run = async |command: &str, url: &str| {
        let mut process = Process::spawn(vwapd().arg(command).env("DATABASE_URL", url));
        (process.exit().await.success(), process.log())
    };
    for (parameter, asks_for_tls) in [
        ("sslmod=require", true),
        ("channel_binding=require", true),
        ("require_auth=scram-sha-256", true),
        ("requiressl=1", true),
        ("service=m", false),
        ("passwrod=hunter2", false),
    ] {
        let url = format!("postgres://u@{address}/m?{parameter}");
        let (is_valid, output) = run("check", &url).await;
        let name = parameter.split('=').next().unwrap();
        let warning = format!("warning: the database's connection parameter {name} is ignored");
        assert!(is_valid && output.contains(&warning) && !output.contains("hunter2"), "{output}");
        run("migrate", &url).await;
        assert_eq!(
            std::iter::from_fn(|| in_clear.try_recv().ok()).count() == 0,
            asks_for_tls,
            "{parameter}"
        );
    }
    let mut overruled = vwapd();
    overruled.arg("migrate").env("PGREQUIRESSL", "1");
    overruled.env("DATABASE_URL", format!("postgres://u@{address}/m?sslmode=prefer"));
    Process::spawn(&mut overruled).exit().await;
    assert!(in_clear.try_recv().is_ok(), "the URL's sslmode wins over the variable");
    let mark = if database.url.contains('?') { '&' } else { '?' };
    let harmless = format!("{}{mark}keepalives=1&connect_timeout=-1", database.url);
    assert!(run("migrate", &harmless).await.0);
}
