//! An S3 server on loopback, with one bucket and a thread of its own.

use hyper::server::conn::http1;
use hyper_util::rt::TokioIo;
use s3s::auth::SimpleAuth;
use s3s::service::S3ServiceBuilder;
use tempfile::TempDir;
use tokio::sync::oneshot;

pub const BUCKET: &str = "video";

/// Stops when dropped.
pub struct S3Server {
    pub endpoint: String,
    _running: oneshot::Sender<()>,
}

impl S3Server {
    /// A server whose access key is `key` and whose secret is `key` with "-secret" after it.
    pub fn start(key: &str) -> Self {
        let root = TempDir::new().unwrap();
        std::fs::create_dir(root.path().join(BUCKET)).unwrap();
        let mut builder = S3ServiceBuilder::new(s3s_fs::FileSystem::new(root.path()).unwrap());
        builder.set_auth(SimpleAuth::from_single(key, format!("{key}-secret")));
        let (service, listener) =
            (builder.build(), std::net::TcpListener::bind("127.0.0.1:0").unwrap());
        let (endpoint, (running, stopped)) =
            (format!("http://{}", listener.local_addr().unwrap()), oneshot::channel());
        listener.set_nonblocking(true).unwrap();
        let serve = async move {
            let listener = tokio::net::TcpListener::from_std(listener).unwrap();
            while let Ok((stream, _)) = listener.accept().await {
                stream.set_nodelay(true).unwrap();
                tokio::spawn(
                    http1::Builder::new().serve_connection(TokioIo::new(stream), service.clone()),
                );
            }
        };
        std::thread::spawn(move || {
            let _root = root;
            let runtime =
                tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
            runtime.spawn(serve);
            let _ = runtime.block_on(stopped);
        });
        Self { endpoint, _running: running }
    }
}
