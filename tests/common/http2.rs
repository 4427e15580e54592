//! An HTTP/2 client that leaves each stream's flow control to the test.

use axum::http::{Request, Response};
use bytes::Bytes;
use h2::client::{ResponseFuture, SendRequest};
use h2::{RecvStream, SendStream};

use super::tls;

/// One connection. A stream whose body is not read stalls after 64 KiB, and the others do not.
pub struct Http2(SendRequest<Bytes>);

impl Http2 {
    pub async fn connect(address: &str) -> Self {
        let stream = tls::connect(address, "h2", tls::authority()).await.unwrap();
        let mut builder = h2::client::Builder::new();
        builder.initial_connection_window_size(1 << 30);
        let (sender, connection) = builder.handshake(stream).await.unwrap();
        tokio::spawn(connection);
        Self(sender)
    }

    /// The limit on streams that the server has announced.
    pub fn max_streams(&self) -> usize {
        self.0.current_max_send_streams()
    }

    /// Sends a request's head. Unless it is a GET, the caller sends the body.
    pub async fn send(&self, request: Request<()>) -> (ResponseFuture, SendStream<Bytes>) {
        let has_no_body = request.method() == "GET";
        self.0.clone().ready().await.unwrap().send_request(request, has_no_body).unwrap()
    }

    pub async fn get(&self, path: &str) -> Response<RecvStream> {
        self.send(request("GET", path).body(()).unwrap()).await.0.await.unwrap()
    }
}

pub fn request(method: &str, path: &str) -> axum::http::request::Builder {
    Request::builder().method(method).uri(format!("https://localhost{path}"))
}

pub async fn read_body(response: Response<RecvStream>) -> Result<Vec<u8>, h2::Error> {
    let mut stream = response.into_body();
    let mut body = Vec::new();
    while let Some(bytes) = stream.data().await.transpose()? {
        stream.flow_control().release_capacity(bytes.len())?;
        body.extend_from_slice(&bytes);
    }
    Ok(body)
}
