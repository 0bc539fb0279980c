//! TLS and proxies, for REST and websocket alike.

use std::net::SocketAddr;
use std::sync::{Arc, Mutex};

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader, copy_bidirectional};
use tokio::net::{TcpListener, TcpStream};
use tokio_rustls::TlsAcceptor;

use super::*;

/// Serves each connection to a new port of loopback, until the test ends.
async fn listen<F>(serve: impl Fn(TcpStream) -> F + Send + 'static) -> SocketAddr
where
    F: Future<Output = std::io::Result<()>> + Send + 'static,
{
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap();
    tokio::spawn(async move {
        while let Ok((client, _)) = listener.accept().await {
            tokio::spawn(serve(client));
        }
    });
    address
}

fn authority(name: &str) -> CertifiedIssuer<'static, KeyPair> {
    let mut params = CertificateParams::default();
    params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    params.distinguished_name.push(DnType::CommonName, name);
    CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap()
}

fn trust(rig: &mut Rig, authority: &CertifiedIssuer<KeyPair>) {
    let path = rig.folder.path().join("ca.pem");
    std::fs::write(&path, authority.pem()).unwrap();
    rig.env = vec![("SSL_CERT_FILE", path.display().to_string())];
}

/// A rig whose exchange is behind TLS, with a certificate from a test CA that the daemon trusts.
async fn behind_tls() -> Rig {
    let authority = authority("test CA");
    let key = KeyPair::generate().unwrap();
    let names = CertificateParams::new(["127.0.0.1".to_owned()]).unwrap();
    let chain = vec![names.signed_by(&key, &authority).unwrap().der().clone()];
    let provider = vwapd::internal::net::tls_config().unwrap().crypto_provider().clone();
    let config = rustls::ServerConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()
        .unwrap()
        .with_no_client_auth()
        .with_single_cert(chain, key.serialize_der().try_into().unwrap());
    let acceptor = TlsAcceptor::from(Arc::new(config.unwrap()));

    let mut rig = two_symbols().await;
    let exchange = rig.exchange.address();
    let front = listen(move |client| {
        let handshake = acceptor.accept(client);
        async move {
            let mut client = handshake.await?;
            copy_bidirectional(&mut client, &mut TcpStream::connect(exchange).await?).await?;
            Ok(())
        }
    })
    .await;
    rig.ws_url = format!("wss://{front}");
    rig.rest_url = format!("https://{front}");
    trust(&mut rig, &authority);
    rig
}

/// A CONNECT proxy that leads every tunnel to `target`, and keeps the head of each request.
async fn proxy_to(target: String) -> (SocketAddr, Arc<Mutex<Vec<String>>>) {
    let heads = Arc::<Mutex<Vec<String>>>::default();
    let seen = heads.clone();
    let address = listen(move |client| {
        let seen = seen.clone();
        let target = target.clone();
        async move {
            let mut client = BufReader::new(client);
            let mut head = String::new();
            while client.read_line(&mut head).await? > "\r\n".len() {}
            seen.lock().unwrap().push(head);
            client.write_all(b"HTTP/1.1 200 Connection established\r\n\r\n").await?;
            copy_bidirectional(&mut client, &mut TcpStream::connect(target).await?).await?;
            Ok(())
        }
    });
    (address.await, heads)
}

async fn both_sources_work(rig: &Rig) -> String {
    let daemon = rig.start_and_settle().await;
    rig.exchange.advance(1).await;
    assert_eq!(rig.settled().await[0].source, "websocket_1min");
    daemon.log()
}

#[tokio::test]
async fn wss_and_https_work_with_a_trusted_ca() {
    both_sources_work(&behind_tls().await).await;
}

#[tokio::test]
async fn a_certificate_from_another_ca_is_refused() {
    let mut rig = behind_tls().await;
    trust(&mut rig, &authority("another CA"));
    let daemon = rig.start();
    daemon.logs("UnknownIssuer").await;
    daemon.metric_reaches("vwapd_reconnects_total", 1.0).await;
    daemon.metric_reaches("vwapd_rest_requests_total", 1.0).await;
    assert!(rig.exchange.requests().is_empty() && rig.exchange.handshakes().is_empty());
}

#[tokio::test]
async fn https_proxy_carries_rest_and_websocket_and_its_password_stays_out_of_the_log() {
    let mut rig = behind_tls().await;
    let (proxy, heads) = proxy_to(rig.rest_url.replace("https://", "")).await;
    // The venue's own port serves nothing, so only the proxy can lead to it.
    let closed = tokio::net::TcpSocket::new_v4().unwrap();
    closed.bind(([127, 0, 0, 1], 0).into()).unwrap();
    let venue = closed.local_addr().unwrap();
    rig.ws_url = format!("wss://{venue}");
    rig.rest_url = format!("https://{venue}");
    rig.env.push(("HTTPS_PROXY", format!("http://user:made-up@{proxy}")));

    assert!(!both_sources_work(&rig).await.contains("made-up"));
    for head in heads.lock().unwrap().iter() {
        assert!(head.starts_with(&format!("CONNECT {venue} ")), "{head}");
        assert!(head.contains("Basic dXNlcjptYWRlLXVw"), "{head}");
    }
}

#[tokio::test]
async fn no_proxy_exempts_rest_and_websocket() {
    let mut rig = behind_tls().await;
    let (proxy, heads) = proxy_to(rig.rest_url.replace("https://", "")).await;
    rig.env.extend([("HTTPS_PROXY", format!("http://{proxy}")), ("NO_PROXY", "127.0.0.1".into())]);
    both_sources_work(&rig).await;
    assert_eq!(*heads.lock().unwrap(), Vec::<String>::new());
}
