//! The Compose file, with a process on loopback in place of each container.

use std::collections::BTreeMap;
use std::path::Path;
use std::process::Command;

use serde_json::Value;
use tempfile::TempDir;
use tokio::net::TcpSocket;

use super::files::{REPOSITORY, changed, path, read};
use super::image;
use crate::common::clip::Clip;
use crate::common::{Server, TOKEN, client, eventually, program, text};
use crate::nginx::Nginx;
use crate::page::blocks;
use crate::ports::reserve_port;

/// The services that run stripecast, in the order in which they start, and their ports.
const SERVICES: [(&str, u16); 5] =
    [("node-1", 9000), ("node-2", 9000), ("node-3", 9000), ("origin-1", 8080), ("origin-2", 8080)];

#[test]
fn the_file_for_nginx_is_the_block_for_standby_origins() {
    let block = blocks(include_str!("../../../docs/standby.md"), "nginx")[0];
    let for_two: Vec<_> = block.lines().filter(|line| !line.contains("10.0.0.3")).collect();
    let changes = [("10.0.0.", "172.30.80.1"), ("nginx/stripecast.log", "nginx/access.log")];
    let expected = changed(&for_two.join("\n"), &changes);
    assert!(read("nginx.conf").contains(&expected), "nginx.conf should have:\n{expected}");
}

#[tokio::test]
#[ignore = "needs docker-compose, nginx and curl"]
async fn the_services_of_docker_compose_outlive_their_writer_and_a_node() {
    let ports = Ports(SERVICES.map(|(name, _)| (name, reserve_port())).into());
    let front = start_front(&services("http://127.0.0.1"), &ports).await;
    let services = services(&front.url);
    assert_eq!(services.as_object().unwrap().len(), SERVICES.len() + 1);

    let volumes = TempDir::new().unwrap();
    let mut running = BTreeMap::new();
    for (name, _) in SERVICES {
        running.insert(name, start(name, &services[name], &ports, volumes.path()).await);
    }

    let clip = Clip::new(4, 1000);
    front.run(&["add", &clip.path, "--title", "before"]);
    let key = front.run(&["key", "live"]);
    assert!(key["url"].as_str().unwrap().starts_with(&front.url), "{key}");
    assert_eq!(role(&running["origin-1"]).await, "writer");
    assert_eq!(role(&running["origin-2"]).await, "standby");

    running.remove("origin-1");
    running.remove("node-1");
    front.run(&["add", &clip.path, "--title", "after"]);
    assert_eq!(role(&running["origin-2"]).await, "writer");
    for title in ["before", "after"] {
        let url = format!("{}/window/{title}/index?segments=0-", front.url);
        let window = client().get(url).send().await.unwrap().bytes().await.unwrap();
        assert!(window == clip.joined(0..4), "{title}");
    }
}

/// The services, as Compose understands them.
fn services(public_url: &str) -> Value {
    let compose = std::env::var_os("STRIPECAST_COMPOSE");
    let output = Command::new(compose.expect("STRIPECAST_COMPOSE names docker-compose"))
        .arg("--file")
        .arg(path("compose.yaml"))
        .args(["config", "--format", "json"])
        .env("STRIPECAST_TOKEN", TOKEN)
        .env("STRIPECAST_NODE_TOKEN", "node-token")
        .env("STRIPECAST_PUBLIC_URL", public_url)
        .output()
        .unwrap();
    assert!(output.status.success(), "{}", text(&output.stderr));
    serde_json::from_slice::<Value>(&output.stdout).unwrap()["services"].take()
}

/// The port on loopback that stands for each service's own.
struct Ports(BTreeMap<&'static str, TcpSocket>);

impl Ports {
    fn address(&self, service: &str) -> String {
        self.0[service].local_addr().unwrap().to_string()
    }

    /// `text`, with each address that the container of `service` would use moved to loopback.
    fn localize(&self, service: &str, text: &str) -> String {
        let mut text = text.to_owned();
        for (name, port) in SERVICES {
            let hosts: &[&str] =
                if name == service { &[name, "0.0.0.0", "localhost"] } else { &[name] };
            for host in hosts {
                text = text.replace(&format!("{host}:{port}"), &self.address(name));
            }
        }
        text
    }
}

async fn start_front(services: &Value, ports: &Ports) -> Nginx {
    let mounted = services["front"]["volumes"][0]["source"].as_str().unwrap();
    let changes = ["origin-1", "origin-2"].map(|name| {
        let fixed = services[name]["networks"]["default"]["ipv4_address"].as_str().unwrap();
        (format!("{fixed}:8080"), ports.address(name))
    });
    Nginx::with_site(&std::fs::read_to_string(mounted).unwrap(), &changes).await
}

/// Starts a service's command with its variables, and waits until its health check passes.
async fn start(name: &str, service: &Value, ports: &Ports, volumes: &Path) -> Server {
    let build = &service["build"];
    assert_eq!(build["context"], REPOSITORY);
    assert_eq!(build["dockerfile"], "docs/deploy/Dockerfile");

    let localize = |value: &Value| ports.localize(name, value.as_str().unwrap());
    let mut variables = image::variables();
    for (variable, value) in service["environment"].as_object().unwrap() {
        variables.insert(variable.clone(), localize(value));
    }
    if let Some(volume) = service["volumes"].get(0) {
        assert_eq!(volume["target"], variables["STRIPECAST_DATA"]);
    }
    variables.insert("STRIPECAST_DATA".into(), volumes.join(name).display().to_string());
    variables.insert("STRIPECAST_LISTEN".into(), ports.address(name));

    let arguments: Vec<_> = service["command"].as_array().unwrap().iter().map(localize).collect();
    assert!(!arguments.concat().contains("0.0.0.0"), "{arguments:?}");
    let server = Server::start(program().args(arguments).envs(variables));

    if let Some(words) = service["healthcheck"]["test"].as_array() {
        let words: Vec<_> = words.iter().skip(1).map(localize).collect();
        assert!(words.concat().contains(&ports.address(name)), "{words:?}");
        let check = || Command::new(&words[0]).args(&words[1..]).output().unwrap();
        eventually("the health check passes", async || check().status.success()).await;
    }
    server
}

async fn role(origin: &Server) -> Value {
    let reply = client().get(format!("{}/api/origin", origin.url)).send().await.unwrap();
    reply.json::<Value>().await.unwrap()["role"].take()
}
