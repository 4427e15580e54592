//! nginx with one worker, tuned as an operator would for video.

use std::net::{TcpListener, TcpStream};
use std::process::{Child, Command};

use tempfile::TempDir;

use crate::common::TOKEN;
use crate::common::tls::Certificate;
use crate::process::on_its_own_core;

pub struct Nginx {
    pub url: String,
    pub child: Child,
    _home: TempDir,
}

impl Nginx {
    pub fn serving(folder: &str) -> Self {
        Self::start("", &format!("root {folder};"), None)
    }

    /// Without `sendfile`, which TLS cannot use, the sizes of nginx's buffers decide its speed.
    pub fn serving_with_tls(folder: &str, certificate: &Certificate) -> Self {
        let settings = format!(
            "ssl_certificate {}; ssl_certificate_key {}; ssl_protocols TLSv1.3;
             ssl_buffer_size 64k; http2_chunk_size 16k; output_buffers 2 256k;",
            certificate.chain, certificate.key
        );
        Self::start(&settings, &format!("root {folder};"), Some("ssl http2"))
    }

    /// A proxy over nodes that each have everything, which gives up on one after a second.
    pub fn proxying<'a>(nodes: impl IntoIterator<Item = &'a String>) -> Self {
        let servers = String::from_iter(
            nodes.into_iter().map(|url| format!("server {};", url.trim_start_matches("http://"))),
        );
        let location = format!(
            "proxy_pass http://nodes; proxy_http_version 1.1; proxy_set_header Connection '';
             proxy_set_header Authorization 'Bearer {TOKEN}';
             proxy_buffer_size 256k; proxy_buffers 16 256k; proxy_max_temp_file_size 0;
             proxy_connect_timeout 1s; proxy_send_timeout 1s; proxy_read_timeout 1s;"
        );
        Self::start(
            &format!(
                "upstream nodes {{ {servers} keepalive 128; keepalive_requests 1000000000; }}"
            ),
            &location,
            None,
        )
    }

    fn start(settings: &str, location: &str, tls_options: Option<&str>) -> Self {
        let (scheme, options) = tls_options.map_or(("http", ""), |options| ("https", options));
        let (home, address) = (
            TempDir::new().unwrap(),
            TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap(),
        );
        let temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
            .map(|kind| format!("{kind}_temp_path tmp;"))
            .concat();
        let config = format!(
            "daemon off; master_process off; pid pid; error_log log; events {{ worker_connections 4096; }}
             http {{
               access_log off; sendfile on; tcp_nopush on; tcp_nodelay on; keepalive_requests 1000000000;
               open_file_cache max=10000; {temporary} {settings}
               server {{ listen {address} {options}; location / {{ {location} }} }}
             }}"
        );
        std::fs::write(home.path().join("nginx.conf"), config).unwrap();
        let mut nginx = Command::new("nginx");
        nginx.args(["-c", "nginx.conf", "-e", "log", "-p"]).arg(home.path());
        let mut child = on_its_own_core(|| nginx.spawn().expect("nginx is installed"));
        while TcpStream::connect(address).is_err() {
            assert!(child.try_wait().unwrap().is_none(), "nginx did not start");
            std::thread::sleep(std::time::Duration::from_millis(20));
        }
        Self { url: format!("{scheme}://{address}"), child, _home: home }
    }
}

impl Drop for Nginx {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
