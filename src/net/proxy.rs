//! TCP for websockets, through the proxy that REST would use.

use std::io::{Error, Result};

use hyper::Uri;
use hyper_util::client::proxy::matcher::{Intercept, Matcher};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

const MAX_PROXY_REPLY_BYTES: usize = 16 * 1024;

/// Connects to `host:port`, obeying `HTTPS_PROXY` (`HTTP_PROXY` without TLS), `ALL_PROXY` and `NO_PROXY`.
pub async fn connect_tcp(host: &str, port: u16, is_tls: bool) -> Result<TcpStream> {
    let authority = format!("{host}:{port}");
    let scheme = if is_tls { "https" } else { "http" };
    let target: Uri = format!("{scheme}://{authority}").parse().map_err(Error::other)?;
    let stream = match Matcher::from_env().intercept(&target) {
        Some(proxy) => tunnel(&proxy, &authority).await.map_err(|error| {
            Error::other(format!("proxy {}: {error}", proxy.uri().host().unwrap_or_default()))
        })?,
        None => TcpStream::connect(&authority).await?,
    };
    stream.set_nodelay(true)?;
    Ok(stream)
}

async fn tunnel(proxy: &Intercept, authority: &str) -> Result<TcpStream> {
    let uri = proxy.uri();
    if uri.scheme_str() != Some("http") {
        return Err(Error::other("websockets need a proxy URL that starts with http://"));
    }
    let address = format!("{}:{}", uri.host().unwrap_or_default(), uri.port_u16().unwrap_or(80));
    let mut stream = TcpStream::connect(address).await?;

    let mut request = format!("CONNECT {authority} HTTP/1.1\r\nHost: {authority}\r\n");
    if let Some(credentials) = proxy.basic_auth().and_then(|value| value.to_str().ok()) {
        request.extend(["Proxy-Authorization: ", credentials, "\r\n"]);
    }
    request.push_str("\r\n");
    stream.write_all(request.as_bytes()).await?;

    // Byte by byte, so that nothing of the tunnelled stream is consumed.
    let mut reply = Vec::new();
    while !reply.ends_with(b"\r\n\r\n") {
        if reply.len() == MAX_PROXY_REPLY_BYTES {
            return Err(Error::other("its reply to CONNECT is too long"));
        }
        reply.push(stream.read_u8().await?);
    }
    let reply = String::from_utf8_lossy(&reply);
    let status_line = reply.lines().next().unwrap_or_default();
    match status_line.split(' ').nth(1) {
        Some(status) if status.starts_with('2') => Ok(stream),
        _ => Err(Error::other(format!("it answered CONNECT with {status_line:?}"))),
    }
}
