//! The files for Prometheus and Grafana.

use std::fs::{self, File};
use std::process::{Child, Command, Stdio};

use reqwest::Url;
use serde_json::Value;
use tempfile::TempDir;

use super::files::{REPOSITORY, changed, read, values};
use crate::common::{DEMO, Origin, TOKEN, client, eventually, group, text};
use crate::ports::reserve_port;

#[test]
#[ignore = "needs promtool"]
fn every_alert_fires_on_a_lasting_fault_and_none_on_a_blip() {
    let cases = format!("{REPOSITORY}/tests/docs/deploy/alerts.test.yml");
    for name in values(&read("alerts.yml"), "      - alert: ") {
        assert!(fs::read_to_string(&cases).unwrap().contains(name), "{name} has no test");
    }

    let output = Command::new("promtool").args(["test", "rules", &cases]).output().unwrap();
    assert!(output.status.success(), "{}{}", text(&output.stdout), text(&output.stderr));
}

#[tokio::test]
#[ignore = "needs prometheus"]
async fn prometheus_answers_every_query_of_the_board_and_the_alerts() {
    let origins = group::start("10s", &[DEMO]);
    let prometheus = Prometheus::start(&origins).await;
    eventually("both origins have been scraped twice", async || {
        prometheus.query("count_over_time(stripecast_ready[1m]) > 1").await.len() == 2
    })
    .await;

    let board: Value = serde_json::from_str(&read("grafana.json")).unwrap();
    for query in queries_of(&board) {
        assert!(!prometheus.query(&query).await.is_empty(), "there is no data for {query}");
    }

    let rules = prometheus.get("rules", &[]).await;
    for rule in rules["groups"][0]["rules"].as_array().unwrap() {
        let query = rule["query"].as_str().unwrap();
        assert!(prometheus.query(query).await.is_empty(), "a healthy store meets {query}");
        // A misspelt name or label would keep the alert quiet for good.
        let (measure, _) = query.split_once(" == ").or(query.split_once(" > ")).unwrap();
        assert!(!prometheus.query(measure).await.is_empty(), "there is no data for {measure}");
    }

    origins[0].take_down(&[2]).await;
    eventually("the alert for that backend is pending", async || {
        let alert = r#"ALERTS{alertname="StripecastBackendNotUp", backend="2"}"#;
        !prometheus.query(alert).await.is_empty()
    })
    .await;
}

/// The queries of the board's panels and variables, with the variables filled in as Grafana would.
fn queries_of(board: &Value) -> Vec<String> {
    let mut queries = Vec::new();
    for panel in board["panels"].as_array().unwrap() {
        for target in panel["targets"].as_array().unwrap() {
            queries.push(target["expr"].as_str().unwrap().to_owned());
        }
    }
    for variable in board["templating"]["list"].as_array().unwrap() {
        let query = variable["query"].as_str().unwrap();
        if let Some(arguments) = query.strip_prefix("label_values(") {
            let (series, label) = arguments.trim_end_matches(')').rsplit_once(", ").unwrap();
            queries.push(format!("count by ({label}) ({series})"));
        }
    }

    let fill_in = |query: &String| {
        query
            .replace("$job", "stripecast")
            .replace("$instance", ".+")
            .replace("$__rate_interval", "1m")
    };
    queries.iter().map(fill_in).collect()
}

/// A Prometheus with the manual's configuration. Dropping it kills the process.
struct Prometheus {
    url: String,
    child: Child,
    folder: TempDir,
}

impl Prometheus {
    async fn start([first, second]: &[Origin; 2]) -> Self {
        let folder = TempDir::new().unwrap();
        let changes = [
            ("origin-1:8080", first.address()),
            ("origin-2:8080", second.address()),
            ("15s", "1s"),
        ];
        let write = |name, content: &str| fs::write(folder.path().join(name), content).unwrap();
        write("prometheus.yml", &changed(&read("prometheus.yml"), &changes));
        write("alerts.yml", &read("alerts.yml"));
        write("stripecast-token", TOKEN);

        let reserved = reserve_port();
        let address = reserved.local_addr().unwrap();
        let child = Command::new("prometheus")
            .args(["--config.file=prometheus.yml", "--storage.tsdb.path=data"])
            .arg(format!("--web.listen-address={address}"))
            .current_dir(&folder)
            .stdin(Stdio::null())
            .stderr(File::create(folder.path().join("log")).unwrap())
            .spawn()
            .expect("prometheus is installed");
        let prometheus = Self { url: format!("http://{address}"), child, folder };

        eventually("Prometheus is ready", async || {
            let reply = client().get(format!("{}/-/ready", prometheus.url)).send().await;
            reply.is_ok_and(|reply| reply.status() == 200)
        })
        .await;
        prometheus
    }

    /// The `data` of a call to its API, which must succeed.
    async fn get(&self, route: &str, parameters: &[(&str, &str)]) -> Value {
        let url = Url::parse_with_params(&format!("{}/api/v1/{route}", self.url), parameters);
        let mut reply: Value =
            client().get(url.unwrap()).send().await.unwrap().json().await.unwrap();
        assert_eq!(reply["status"], "success", "{parameters:?}: {reply}");
        reply["data"].take()
    }

    /// The series that match `query` now.
    async fn query(&self, query: &str) -> Vec<Value> {
        self.get("query", &[("query", query)]).await["result"].as_array().unwrap().clone()
    }
}

impl Drop for Prometheus {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
        if std::thread::panicking() {
            let log = fs::read_to_string(self.folder.path().join("log")).unwrap_or_default();
            eprintln!("Prometheus logged:\n{log}");
        }
    }
}
