//! Load from wrk.

use std::process::Command;

use crate::common::text;
use crate::process::cpu_seconds;

/// A server, and the paths to ask it for in turn.
pub struct Target {
    pub url: String,
    pub pid: u32,
    pub paths: Vec<String>,
}

impl Target {
    /// Returns requests a second, and the server's CPU microseconds for each. Any error is fatal.
    pub fn load(&self, connections: usize, seconds: usize) -> [f64; 2] {
        let script = tempfile::NamedTempFile::new().unwrap();
        let paths = String::from_iter(self.paths.iter().map(|path| format!("{path:?},")));
        let lua = format!(
            "local paths, requests, at = {{{paths}}}, {{}}, 0
             function init() for i, path in ipairs(paths) do requests[i] = wrk.format(nil, path) end end
             function request() at = at % #requests + 1 return requests[at] end
             function done(run)
               local e = run.errors
               print(run.requests, run.duration, e.connect + e.read + e.write + e.status)
             end"
        );
        std::fs::write(&script, lua).unwrap();
        let before = cpu_seconds(self.pid);
        let mut wrk = Command::new("wrk");
        wrk.args([
            "-t1",
            &format!("-c{connections}"),
            &format!("-d{seconds}"),
            "--timeout",
            "30s",
            &self.url,
            "-s",
        ])
        .arg(script.path());
        let output = text(&wrk.output().expect("wrk is installed").stdout);
        let cpu = cpu_seconds(self.pid) - before;
        let last =
            output.lines().last().unwrap().split_whitespace().map(|number| number.parse().unwrap());
        let [requests, microseconds, errors]: [f64; 3] = Vec::from_iter(last).try_into().unwrap();
        assert_eq!(errors, 0.0, "{output}");
        [requests / microseconds * 1e6, cpu / requests * 1e6]
    }
}
