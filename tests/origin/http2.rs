//! What is particular to HTTP/2: streams that share a connection, and the limits on them.

use bytes::Bytes;
use futures_util::future::join_all;
use h2::Reason;
use serde_json::json;

use crate::common::clip::{Clip, noise};
use crate::common::http2::{Http2, read_body, request};
use crate::common::{Origin, TOKEN, eventually};

#[tokio::test]
async fn a_stalled_stream_does_not_hold_up_its_neighbours() {
    let clip = Clip::new(4, 1 << 20);
    let origin = Origin::start_with_tls(&[&clip.path]);
    let connection = Http2::connect(origin.address()).await;

    let stalled = connection.get("/media/clip/0.ts").await;
    for index in 1..4 {
        let response = connection.get(&format!("/media/clip/{index}.ts")).await;
        assert!(read_body(response).await.unwrap() == clip.segments[index]);
    }
    assert!(read_body(stalled).await.unwrap() == clip.segments[0]);
}

#[tokio::test]
async fn stalled_streams_are_reset_when_others_need_their_memory() {
    // With no cache, the budget has room for about sixteen of these.
    let clip = Clip::new(24, 8 << 20);
    let origin = Origin::start_with_tls(&[&clip.path, "-k", "1", "-r", "0", "--cache", "0"]);
    let connection = Http2::connect(origin.address()).await;

    let mut responses = Vec::new();
    for index in 0..24 {
        responses.push(connection.get(&format!("/media/clip/{index}.ts")).await);
        assert_eq!(responses[index].status(), 200);
    }
    assert!(read_body(responses.pop().unwrap()).await.unwrap() == clip.segments[23]);
    let error = read_body(responses.remove(0)).await.map(|body| body.len()).unwrap_err();
    assert_eq!(error.reason(), Some(Reason::CANCEL));
}

#[tokio::test]
async fn every_stream_gets_its_bytes_while_two_backends_are_faulty() {
    let clip = Clip::new(12, 100_000);
    let origin = Origin::start_with_tls(&[&clip.path, "--cache", "0"]);
    let connection = Http2::connect(origin.address()).await;

    for mode in ["down", "hang", "corrupt", "cut"] {
        origin.fault(1, json!({"mode": mode})).await;
        origin.fault(3, json!({"mode": mode})).await;
        let fetch = async |index: usize| {
            let response = connection.get(&format!("/media/clip/{index}.ts")).await;
            assert!(read_body(response).await.unwrap() == clip.segments[index], "{mode}");
        };
        join_all((0..12).map(fetch)).await;
        origin.heal().await;
    }
}

#[tokio::test]
async fn a_host_header_must_agree_with_the_authority() {
    let origin = Origin::start_with_tls(&[]);
    let connection = Http2::connect(origin.address()).await;
    for (host, status) in [("LocalHost:443", 200), ("other.example", 400), ("localhost:1", 400)] {
        let request = request("GET", "/healthz").header("host", host);
        let (response, _) = connection.send(request.body(()).unwrap()).await;
        assert_eq!(response.await.unwrap().status(), status, "{host}");
    }
}

#[tokio::test]
async fn streams_and_headers_have_limits() {
    let origin = Origin::start_with_tls(&[]);
    let connection = Http2::connect(origin.address()).await;
    assert_eq!(connection.get("/healthz").await.status(), 200);
    assert_eq!(connection.max_streams(), 128);

    let large = request("GET", "/healthz").header("x-padding", "a".repeat(33 << 10));
    let (response, _) = connection.send(large.body(()).unwrap()).await;
    assert_eq!(response.await.unwrap().status(), 431);
    assert_eq!(connection.get("/healthz").await.status(), 200);
}

#[tokio::test]
async fn an_upload_that_is_reset_stores_nothing_and_spares_its_neighbour() {
    let origin = Origin::start_with_tls(&[]);
    let connection = Http2::connect(origin.address()).await;
    let bytes = Bytes::from(noise(3 << 20, 1));
    let upload = async |name: &str| {
        let head = request("PUT", &format!("/media/show/{name}"))
            .header("authorization", format!("Bearer {TOKEN}"));
        let (response, mut body) = connection.send(head.body(()).unwrap()).await;
        body.send_data(bytes.slice(..1000), false).unwrap();
        (response, body)
    };

    let (_, mut broken) = upload("0.ts").await;
    let (response, mut whole) = upload("1.ts").await;
    // This waits until the server has both uploads' first bytes.
    connection.get("/healthz").await;
    broken.send_reset(Reason::NO_ERROR);
    whole.send_data(bytes.slice(1000..), true).unwrap();

    assert_eq!(response.await.unwrap().status(), 201);
    assert!(origin.bytes("/media/show/1.ts").await == bytes);
    assert_eq!(origin.get("/media/show/0.ts").await.status(), 404);
}

#[tokio::test]
async fn a_stream_in_progress_is_finished_before_the_origin_stops() {
    let clip = Clip::new(1, 1 << 20);
    let mut origin = Origin::start_with_tls(&[&clip.path]);
    let connection = Http2::connect(origin.address()).await;
    let response = connection.get("/media/clip/0.ts").await;

    origin.server.terminate();
    let address = origin.address();
    eventually("the port closes", async || std::net::TcpStream::connect(address).is_err()).await;
    assert!(read_body(response).await.unwrap() == clip.segments[0]);

    let exit = tokio::task::spawn_blocking(move || origin.server.child.wait().unwrap());
    assert!(exit.await.unwrap().success());
}
