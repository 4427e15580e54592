//! Runs nginx with the configuration that a page of the manual gives.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, Command, Stdio};

use rustix::process::{Pid, Signal, kill_process_group};
use serde_json::Value;
use tempfile::TempDir;
use tokio::net::TcpStream;

use crate::common::{Origin, TOKEN, eventually, program, text};
use crate::page::blocks;
use crate::ports::reserve_port;

const PROXY_PAGE: &str = include_str!("../../docs/proxy.md");

/// Where Debian installs nginx. That folder is not on every user's `PATH`.
const DEBIAN_NGINX: &str = "/usr/sbin/nginx";

/// An nginx in front of one or more origins. Dropping it kills its processes.
pub struct Nginx {
    /// Its address, with no slash at the end.
    pub url: String,
    master: Child,
    folder: TempDir,
}

impl Nginx {
    /// Starts nginx in front of `origin`, as `docs/proxy.md` says.
    pub async fn start(origin: &Origin) -> Self {
        let server = ("server 127.0.0.1:8080;".into(), format!("server {};", origin.address()));
        Self::with_page(PROXY_PAGE, &[server]).await
    }

    /// Starts nginx with the block on `page`, in which the first text of each change is replaced by
    /// the second.
    pub async fn with_page(page: &str, changes: &[(String, String)]) -> Self {
        Self::with_site(blocks(page, "nginx")[0], changes).await
    }

    /// The same, with the text of a file for nginx's `conf.d`.
    pub async fn with_site(site: &str, changes: &[(String, String)]) -> Self {
        let folder = TempDir::new().unwrap();
        // When root starts nginx, its workers run as another user.
        fs::set_permissions(folder.path(), Permissions::from_mode(0o755)).unwrap();

        let reserved = reserve_port();
        let address = reserved.local_addr().unwrap();
        let site = local_site(site, changes, &address.to_string(), folder.path());
        fs::write(folder.path().join("nginx.conf"), main_configuration(&site)).unwrap();

        let program = if Path::new(DEBIAN_NGINX).exists() { DEBIAN_NGINX } else { "nginx" };
        let master = Command::new(program)
            .args(["-c", "nginx.conf", "-e", "error.log", "-p"])
            .arg(folder.path())
            .process_group(0)
            .stdin(Stdio::null())
            .spawn()
            .expect("nginx is installed");
        let nginx = Self { url: format!("http://{address}"), master, folder };

        eventually("nginx listens", async || TcpStream::connect(address).await.is_ok()).await;
        nginx
    }

    /// Runs a command through nginx, and returns its JSON. The command must succeed.
    pub fn run(&self, args: &[&str]) -> Value {
        let mut command = program();
        command.args(args).args(["--json", "--origin", &self.url, "--token", TOKEN]);
        let output = command.output().unwrap();
        assert!(output.status.success(), "{args:?}: {}", text(&output.stderr));
        serde_json::from_slice(&output.stdout).unwrap()
    }

    /// The text of the access log, and then that of the error log.
    pub fn logs(&self) -> String {
        let read = |name| fs::read_to_string(self.folder.path().join(name)).unwrap_or_default();
        read("stripecast.log") + &read("error.log")
    }
}

impl Drop for Nginx {
    fn drop(&mut self) {
        let _ = kill_process_group(Pid::from_child(&self.master), Signal::KILL);
        let _ = self.master.wait();
        if std::thread::panicking() {
            eprintln!("nginx logged:\n{}", self.logs());
        }
    }
}

/// `block` with `changes` made, and with its own address and folders.
fn local_site(block: &str, changes: &[(String, String)], address: &str, folder: &Path) -> String {
    let folder = folder.display();

    let mut site = block.replace("/var/cache/", &format!("{folder}/"));
    let own_changes = [
        ("listen 80;".into(), format!("listen {address};")),
        ("/var/log/nginx/".into(), format!("{folder}/")),
    ];
    for (on_page, in_test) in changes.iter().chain(&own_changes) {
        assert!(site.contains(on_page), "the page no longer has {on_page:?}");
        site = site.replace(on_page, in_test);
    }
    site
}

/// An `nginx.conf` around `site`, which keeps all of nginx's files in the folder given with `-p`.
fn main_configuration(site: &str) -> String {
    let mut temp_paths = String::new();
    for module in ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"] {
        temp_paths += &format!("{module}_temp_path {module};\n");
    }
    format!(
        "daemon off;\npid nginx.pid;\nerror_log error.log;\nevents {{}}\n\
         http {{\naccess_log off;\n{temp_paths}{site}}}\n"
    )
}
