//! Uses each file in `docs/deploy`, as far as that is possible without systemd, Docker or Grafana.

mod compose;
mod files;
mod image;
mod monitoring;
mod systemd;
